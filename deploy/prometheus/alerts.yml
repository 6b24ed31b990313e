# docs/operations.md says what to do for each. Alerts are by job, which stands for one mesh, so that
# they carry on when another replica takes over.
groups:
  - name: jrcasd
    rules:
      - alert: JrcasNoLeader
        # The second half is for when no replica answers at all.
        expr: >-
          (sum by (job) (jrcas_leader) or 0 * count by (job) (up{job=~"jrcasd.*"})) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller leads {{ $labels.job }}. Nodes keep their last tables.

      - alert: JrcasNoValidPlan
        # A restless mesh is often a moment ahead of its plan. That is fine while plans keep coming.
        expr: >-
          max by (job) (jrcas_plan_valid) == 0
          unless sum by (job) (increase(jrcas_plans_total[1m])) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The latest change to {{ $labels.job }} has no plan.

      - alert: JrcasStoreFailing
        expr: sum by (job) (increase(jrcas_errors_total{kind="store"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: The state of {{ $labels.job }} could not be saved, so changes were refused.

      - alert: JrcasMostAgentsGone
        expr: max by (job) (jrcas_timeouts_suspended) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller of {{ $labels.job }} has lost most of its agents at once.

      - alert: JrcasDuplicateId
        expr: max by (job) (jrcas_duplicate_ids) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Ids that several routers of {{ $labels.job }} use: {{ $value }}."

      - alert: JrcasReportSetAside
        expr: max by (job) (jrcas_reports_set_aside) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Reports with which {{ $labels.job }} cannot be planned: {{ $value }}."

      - alert: JrcasNodePinned
        expr: max by (job) (jrcas_pinned_nodes) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Nodes of {{ $labels.job }} that take no table: {{ $value }}."

      - alert: JrcasRolloutStuck
        expr: max by (job) (jrcas_rollout_unsettled_seconds) > 120
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The tables of {{ $labels.job }} have not settled for {{ $value | humanizeDuration }}.

      - alert: JrcasCarriesLessThanPlanned
        expr: >-
          max by (job) (jrcas_carried_bytes_per_second) / max by (job) (jrcas_throughput_bytes_per_second) < 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The tables in force in {{ $labels.job }} carry {{ $value | humanizePercentage }} of the plan.

      - alert: JrcasTablesHeld
        expr: max by (job) (jrcas_tables_held) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller of {{ $labels.job }} has lost its state, and repairs nothing yet.

      - alert: JrcasNodesDown
        expr: max by (job) (jrcas_agents{state="down"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Nodes down in {{ $labels.job }}: {{ $value }}."

      - alert: JrcasUnservedDemand
        expr: max by (job) (jrcas_unserved_demands) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Demands that get nothing in {{ $labels.job }}: {{ $value }}."

      - alert: JrcasGuaranteeMissed
        expr: max by (job) (jrcas_missed_guarantees) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Guarantees that {{ $labels.job }} does not keep: {{ $value }}."

      - alert: JrcasPlanHeld
        expr: max by (job) (jrcas_plan_held) == 1
        for: 24h
        labels: {severity: warning}
        annotations:
          summary: The plan of {{ $labels.job }} has been held for a day.

      - alert: JrcasProposalWaiting
        expr: max by (job) (jrcas_proposal_waiting) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A better plan for {{ $labels.job }} waits for approval.

      - alert: JrcasSlowSolves
        # Only repairs: the background search takes its time on purpose.
        expr: >-
          histogram_quantile(0.95,
            sum by (job, le) (rate(jrcas_solve_duration_seconds_bucket{kind="repair"}[10m]))
          ) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One repair in twenty takes over 5 s in {{ $labels.job }}.

      - alert: JrcasPlannerFailing
        expr: >-
          sum by (job, kind) (increase(jrcas_errors_total{kind=~"planner_.*|invalid_plan"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The planner of {{ $labels.job }} failed: {{ $labels.kind }}."

      - alert: JrcasReplicaDown
        expr: up{job=~"jrcasd.*"} == 0 and on (job) sum by (job) (jrcas_leader) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The standby {{ $labels.instance }} does not answer.

      - alert: JrcasCertificateExpiring
        expr: jrcas_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.instance }} has less than 30 days left.
