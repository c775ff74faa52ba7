"""Runs before each page and lab of the build, in the page's own temporary folder."""

import functools
import io
import os
import shutil
import warnings
from pathlib import Path

import tqdm

# A warning shows its kind and text, without the path of the cell that caused it.
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"
# Whether a progress bar appears depends on the speed of the machine.
tqdm.tqdm.__init__ = functools.partialmethod(tqdm.tqdm.__init__, file=io.StringIO())

for golf_file in Path(os.environ["GOLF_DATA"]).glob("golf_*.csv"):
    shutil.copy(golf_file, ".")

# A page must import what it uses.
del functools, io, os, shutil, warnings, Path, tqdm
