"""Scenarios around a small program that can be told to misbehave where x > 2."""

SOLVER = """
import os, subprocess, sys, time
mode = sys.argv[1]
names = sys.stdin.readline().strip().split(",")
xs = [float(line.split(",")[names.index("x")]) for line in sys.stdin]
with open(sys.argv[2], "a") as log:
    log.write("".join(f"{x!r}\\n" for x in xs))
bad = max(xs) > 2
if mode == "slow":
    time.sleep(0.05)
if mode == "banner":
    print("Solver 1.0, licensed to nobody\\n1.5")
if mode == "flaky" and not os.path.exists(f"tried{xs[0]}"):
    open(f"tried{xs[0]}", "w").close()
    sys.exit(1)
if bad and mode == "hang":
    subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(100)", os.getcwd()])
    time.sleep(100)
if bad and mode == "crash":
    sys.exit("negative pivot")
while bad and mode == "flood":
    sys.stdout.write("1.0\\n" * 100_000)
print("value")
for x in xs:
    if x > 2 and mode in ("short", "garbage", "extra"):
        print({"short": "", "garbage": "*******", "extra": "1\\n2"}[mode])
    else:
        print(x)
if mode == "banner":
    print("done")
"""

SCENARIO = """
[model]
kind = "command"
command = ["{{python}}", "-S", "solver.py", "{mode}", "calls.txt", "{folder}"]
{keys}

[inputs]
x = {{ distribution = "normal", mean = 0, std = 1 }}
unused = 3

[[question]]
above = 1
method = "monte-carlo"
budget = 100
"""
