"""Rewrite the generated kernels in a checkout. It needs ruff, to format them."""

import subprocess
import sys
from pathlib import Path

from symbolic.generator.modules import sources


def main() -> None:
    folder = Path(__file__).parents[2] / "fokkerplanck" / "one_asset" / "generated"
    for name, source in sources().items():
        command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(folder / name)]
        formatted = subprocess.run(command, input=source, stdout=subprocess.PIPE, text=True, check=True)
        (folder / name).write_text(formatted.stdout, encoding="utf-8")
        print(f"wrote {folder / name}")


if __name__ == "__main__":
    main()
