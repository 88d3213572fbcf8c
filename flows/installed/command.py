"""The `capbench` command's first step, which still works if `flows` is hidden."""

import sys
from importlib import import_module


def main() -> None:
    try:
        import_module("capbench")
    except ImportError as hidden:
        print(f"capbench: {hidden}", file=sys.stderr)
        sys.exit(3)
    import_module("flows.cli.main").main()
