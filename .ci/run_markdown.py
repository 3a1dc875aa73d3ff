"""Run the Python blocks of each Markdown file given, as one script a file."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

for name in sys.argv[1:]:
    blocks = re.findall(r"^```python\n(.*?)^```", Path(name).read_text("utf-8"), re.S | re.M)
    if not blocks:
        sys.exit(f"{name} has no Python to run")
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "example.py"
        script.write_text("\n".join(blocks), "utf-8")
        command = [sys.executable, "-X", "utf8", str(script)]
        done = subprocess.run(
            command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace"
        )
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}{name} failed")
    print(f"{name}: {len(blocks)} blocks ran")
