import os
import subprocess
import sys

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def test_piped_output_is_utf8_in_any_locale():
    command = [sys.executable, "-m", "strategist", "plan", "--solver", "dp"]
    done = subprocess.run(command, env=os.environ | ASCII_LOCALE, capture_output=True, check=True)
    assert "°C" in done.stdout.decode("utf-8")
