"""The ``spreg-peer`` program: results on stdout; warnings and one-line errors on stderr."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from spreg_peer._cli.arguments import build_parser
from spreg_peer._messages import PeerWarning

_OPTION = re.compile(r"""\b(estimator|missing|crossing|cluster|method)=(?:["']([\w-]+)["'])?""")


def _in_flags(message: object) -> str:
    """A message of the library on one line, with its options spelt as flags."""
    text = _OPTION.sub(lambda m: f"--{m.group(1)} {m.group(2) or ''}".rstrip(), str(message))
    return " ".join(text.split())


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    caught: list[warnings.WarningMessage] = []
    try:
        from spreg_peer._cli import commands

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PeerWarning)
            output = getattr(commands, args.command)(args)
        shown = " ".join(output.split()) if getattr(args, "format", "text") == "text" else ""
        for text in dict.fromkeys(str(warning.message) for warning in caught):
            if text not in shown:
                print(f"warning: {_in_flags(text)}", file=sys.stderr)
        print(output, flush=True)
    except BrokenPipeError:
        # The reader has gone. Without this, Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("error: Interrupted.", file=sys.stderr)
        return 130
    except Exception as error:
        expected = isinstance(error, ValueError | OSError)
        text = f"{'' if expected else type(error).__name__ + ': '}{error}"
        # What was noticed in the file is often the cause.
        earlier = dict.fromkeys(str(w.message) for w in caught if w.category is PeerWarning)
        print("error:", _in_flags(" Also: ".join([text, *earlier])), file=sys.stderr)
        return 1
    return 0
