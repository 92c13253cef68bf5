"""Compiles the modules that run on every tick with mypyc, where there is a C compiler.

Without one, with FIVEZONE_PURE=1, or in an editable install, the same source runs as plain Python.
"""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

HOT_MODULES = {
    "engine": "calendar fixed forecasts intent outbox strategy ticks timeline",
    "engine/market": (
        "activity depth fees hours impact instrument price_steps pushed queue quotes top volume volume_curve"
    ),
    "engine/account": "covariance gaps ledger portfolio position rates",
    "engine/risk": "budget buying_power check control exposure funds limits loss venue_rules",
    "engine/orders": (
        "flattener own_quotes parent_store planner reconciler router shared store tracked tracker"
    ),
    "engine/core": (
        "auction benchmarks bookings commands constraints core deadline host instructions intake jumps mark"
        " parents prices sizing statements target trader turns valuation view zone_tally"
    ),
    "strategies": "closed_form estimators model policy zones",
    "strategies/adaptive": (
        "gains learner lifetimes opportunities plan policy quoter regression requests resting schedule side"
        " speculation stopping trials trust urgency"
    ),
    "strategies/calibration": "notes probe",
    "strategies/signals": "builtin channel moments ou source",
    "strategies/solved": "lookup policy side",
    "adapters/exchange": "book fills order reaction rules supply transit venue",
    "adapters/ticks": "events",
    "adapters/ticks/depth": "builder resting",
    "app/research/fill_check": "probes",
    "app/analysis": "markouts",
    "app/replay": "gap_risk runner writer",
}
# A call costs as much as most of these do, so each is copied into its callers.
INLINED = {
    "events": "tick_at",
    "Book": "on_quote",
    "Channel": "on_quote on_trade read",
    "Core": "on_quote on_trade _advance _needs_rates _settle",
    "Learner": "before_tick after_quote after_input",
    "Model": "update",
    "Moments": "add_level add_fading",
    "OrderPlanner": "work",
    "Place": "see",
    "Policy": "on_quote",
    "Prices": "take _show",
    "QuoteFilter": "judge",
    "Quoter": "_earnings",
    "SimulatedExchange": "on_quote",
    "TopOfBook": "judge _learn_silence",
    "Trader": "take_prices on_quote decide _changes_nothing _is_free _work",
    "Trials": "on_quote _follow_touch _has_ended _look",
}
HEADER = Path(__file__).with_name("compiled.h").resolve()
WANTS_PURE = os.environ.get("FIVEZONE_PURE") == "1"
FLAGS = [
    "-ffp-contract=off",  # a fused multiply-add rounds differently from Python, and could change an order
    "-fno-math-errno",  # this and the next change no result
    "-fno-trapping-math",
    "-fno-plt",  # with the next, calls into Python and reads of our own constants skip a lookup
    "-fvisibility=hidden",
    "--param=max-inline-insns-auto=120",  # each function's handling of errors makes it look large
    "--param=early-inlining-insns=30",
    "-Wno-attributes",
    "-Wno-misleading-indentation",  # looking for it takes longer than compiling
    "-g0",
]


def force_inlining(declarations):
    """mypyc has no mark for this, so it is added to the C declarations that mypyc has written."""
    text = declarations.read_text()
    for owner, methods in INLINED.items():
        for method in methods.split():
            declaration = rf"CPyDef_(\w+___)?{owner}___{method}\(.*\)"
            text = re.sub(declaration, r"\g<0> __attribute__((always_inline))", text)
    declarations.write_text(text)


def parallel_flags(work):
    """The library is one file of C, which only link-time optimisation can share among the cores."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    trial = [*compiler, "-flto=auto", "-shared", "-fPIC", "-x", "c", "-", "-o", work / "trial"]
    return [] if subprocess.run(trial, input=b"int a;", capture_output=True).returncode else ["-flto=auto"]


class CompileIfPossible(build_ext):
    def run(self):
        self.extensions = []
        if self.editable_mode:
            return
        try:
            self.distribution.ext_modules = self.translate()
            compiler = build_ext(self.distribution)
            compiler.ensure_finalized()
            compiler.run()
        except (Exception, SystemExit) as error:
            # The compiled modules need each other, so it is all of them or none.
            for library in Path(self.build_lib).rglob("*.so"):
                library.unlink()
            self.warn(f"fivezone could not be compiled, and will run as plain Python: {error}")

    def translate(self):
        from mypyc.build import mypycify

        # mypy does not follow setuptools' mapping of folders to packages.
        work = Path(self.build_temp)
        package = work / "source" / "fivezone"
        shutil.rmtree(package, ignore_errors=True)
        for folder in ("engine", "strategies", "adapters", "app"):
            shutil.copytree(folder, package / folder)
        (package / "__init__.py").touch()
        files = [
            f"{package}/{folder}/{name}.py" for folder, names in HOT_MODULES.items() for name in names.split()
        ]
        flags = ["--config-file=", "--follow-imports=silent", "--ignore-missing-imports"]
        extensions = mypycify(
            [*flags, *files], target_dir=str(work / "c"), group_name="fivezone.engine.compiled"
        )
        force_inlining(work / "c/fivezone/engine/__native_internal_compiled.h")
        library = extensions[0]  # the others only import it
        library.extra_link_args = [*FLAGS, *parallel_flags(work)]
        library.extra_compile_args = [
            *library.extra_compile_args,
            *library.extra_link_args,
            "-include",
            str(HEADER),
        ]
        # Unless it is named, the loader picks the maths library's oldest and slowest entry points.
        library.libraries = ["m"] if os.name == "posix" else []
        return extensions


# The placeholder makes setuptools run the build step, and tag the wheel with its platform.
setup(
    ext_modules=[] if WANTS_PURE else [Extension("fivezone.engine.compiled", [], depends=[HEADER.name])],
    cmdclass={"build_ext": CompileIfPossible},
    # A folder for each kind, so that a plain build never picks up an earlier build's libraries.
    options={"build": {"build_base": "build/plain" if WANTS_PURE else "build/compiled"}},
)
