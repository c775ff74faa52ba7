"""``python -m spreg_peer``."""

from spreg_peer._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
