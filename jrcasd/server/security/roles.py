"""Which role may make which call. What is not named here is refused."""

from google.protobuf.message import Message

from jrcas.v1.mesh_service_pb2 import ReportTopologyRequest, StreamReportsRequest
from jrcasd.server.security.identity import Identity, Role

NODE_SERVICE = "jrcas.v1.MeshService"
OPERATOR_SERVICES = {"jrcas.v1.OperatorService", "jrcas.v1.AnalysisService", "jrcas.v1.TdmaService"}
COMMON_SERVICES = {
    "grpc.health.v1.Health",
    "grpc.reflection.v1.ServerReflection",
    "grpc.reflection.v1alpha.ServerReflection",
}
# Any other call of the operator's services counts as a change: operators only, and audited.
READING_VERBS = ("Get", "List", "Watch", "Explain", "Preview", "Rank", "Find")


def is_change(method: str) -> bool:
    _, service, call = method.split("/")
    return service in OPERATOR_SERVICES and not call.startswith(READING_VERBS)


def roles_for(method: str) -> set[Role]:
    service = method.split("/")[1]
    if service == NODE_SERVICE:
        return {Role.NODE}
    if service in OPERATOR_SERVICES:
        return {Role.OPERATOR} if is_change(method) else {Role.OPERATOR, Role.READER}
    return set(Role) if service in COMMON_SERVICES else set()


def objection(identity: Identity, method: str, request: Message | None) -> str | None:
    """Why `identity` may not make this call. For a stream: first with no request, then each."""
    if identity.role is None:
        return f"{identity} needs exactly one URI name of the form jrcas:ROLE/NAME"
    if identity.role not in roles_for(method):
        return f"{identity} may not call {method}"
    is_of_node = request is not None and method.startswith(f"/{NODE_SERVICE}/")
    if is_of_node and _nodes_named(request) - {identity.name}:
        return f"{identity} may speak only for itself"
    return None


def _nodes_named(request: Message | None) -> set[str | None]:
    if isinstance(request, StreamReportsRequest):
        return {node for _, report in request.ListFields() for node in _nodes_named(report)}
    if isinstance(request, ReportTopologyRequest):
        return {request.node.id}
    return {getattr(request, "node", None)}
