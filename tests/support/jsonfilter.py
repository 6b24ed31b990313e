"""A stand-in for OpenWrt's `jsonfilter -q -i FILE -e PATTERN`, for the shell agent's patterns."""

import json
import re
import sys


def step(value, name, field, relation, number):
    if name:
        return [value[name]] if isinstance(value, dict) and name in value else []
    members = value.values() if isinstance(value, dict) else value
    if not field:
        return list(members)
    if relation == "=":
        return [each for each in members if each.get(field) == int(number)]
    return [each for each in members if each.get(field, -1) >= int(number)]


if __name__ == "__main__":
    _, _, _, path, _, pattern = sys.argv
    with open(path, "rb") as file:  # noqa: PTH123 - it starts often, and pathlib loads slowly
        found = [json.load(file)]
    for parts in re.findall(r"\.(\w+)|\[\*\]|\[@\.(\w+)(>?=)(\d+)\]", pattern):
        found = [inner for value in found for inner in step(value, *parts)]
    for value in found:
        text = value if isinstance(value, str) else json.dumps(value)
        sys.stdout.buffer.write(f"{text}\n".encode())
    sys.exit(not found)
