"""The example races, and cars unlike their models to race them with."""

from operator import attrgetter

import numpy as np

from strategist.files.paths import bundled
from strategist.files.race_file import with_overrides
from strategist.model.charging import peak_power

EXAMPLES = {path.stem: path for path in sorted(bundled("configs/examples").glob("*.toml"))}
# The true car differs from its model by between these shares, either way, in each key.
LEAST, MOST = 0.02, 0.06
KEYS = ("drag_area_m2", "mass_kg", "motor.cooling_w_per_k", "battery.cooling_w_per_k")


def unlike(race, seed):
    random = np.random.default_rng([seed, 3])
    charger_kw = min(race.charger.limit_kw, peak_power(race.car) / 1e3)
    values = {f"car.{key}": attrgetter(key)(race.car) for key in KEYS}
    values |= {"charger.limit_kw": charger_kw}
    if race.swap.charge_kw:
        values |= {"swap.charge_kw": race.swap.charge_kw}
    factors = 1 + random.choice([-1, 1], len(values)) * random.uniform(LEAST, MOST, len(values))
    pairs = zip(values.items(), factors, strict=True)
    return with_overrides(race, [f"{key}={value * factor}" for (key, value), factor in pairs])
