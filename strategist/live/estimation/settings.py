"""The state estimator's thresholds, each with its reason. A name's suffix is its unit."""

# Sensors
SPACING_S = 0.95  # Closer samples add nothing to a strategy, unless a signal has changed.
OVERFULL = 1.05  # A full pack may read a little over full.
WORST_LAP_DRIFTS = 5.0  # In `stuck_drift`: a lap with no cooling, or with thrice the energy.
RECALIBRATION_PCT = 4.0  # The largest step in SoE that a battery management system makes.
CONFIRM_S = 3.0  # A step that lasts less is a spike.
BIAS_HOLD_S = 3600.0  # A believed step stays in the reserve for a few stints, unless it is undone.
NOISE_PERIOD_S = 2.5  # Between samples further apart, the car's own dynamics would pass for noise.
NOISE_GAIN = 0.02  # The noise is averaged over about 50 samples.
OPEN_CIRCUIT_K = 15.0  # No part is this much colder than its coolant and than it just was.
LAP_ERROR = 0.07  # What a driver's lap differs by from its target, in energy or heat.
CHARGE_ERROR = (0.03, 0.3)  # The least and most error of a charge that is worked out from its time.
FASTEST_CHARGE = 1.5  # Over the charger's power in the race file, which may be understated.
BLIND_CHARGE_PCT = 15.0  # So much charge with no SoE reading is as uncertain as one such lap.
FLAG_ERROR_LAPS = 0.15  # Where in a lap a flag fell changes its energy by about this.
ANY_SPREAD = 1000.0  # It lets any reading through the gate.
HARD_LAP = 1.3  # A hard lap over a typical one, in energy and heat.

# Phases. Evidence is counted in what regeneration and noise together can fake.
PHASED_LAP_SHARE = 0.7  # Of the fastest lap. A longer interval may hide a line and a whole stop.
REFERENCE_SHARE = 0.45  # Of a phase's usual rate: about halfway to the next slower phase.
WEAKEST_CHARGE_SHARE = 0.15  # Of the charger's rate: a slower rise is no charge.
MAX_EVIDENCE = 0.9  # From one sample of a dense feed, so that one reading changes no phase.
VOTE_PER_S = 0.3  # A channel alone changes the phase in two samples, or three at 1 Hz.
VOTE_S = 2.0  # A sample in a slower feed is no surer for the wait.
SPARSE_VOTE = 1.5  # After a long interval the last phase says little, and one vote changes it.
PRIOR_PER_S = 0.01  # For doing as the flags and the plan say: it decides in about a minute.
CALL_LEAD = 0.7  # For a called stop, over staying out: less than it costs to leave the box.
WALKING_KPH = 5.0  # A speed sensor at rest reads less.
LANE_MARGIN_KPH = 20.0  # Over the pit lane's limit by more, the car is on the track.
INFLOW_KW = 1.0  # A power sensor at rest reads less.

# Channel health
CONTRADICTION = 1.5  # Evidence against a channel at which it is ignored, for each that agrees.
BLINK = 0.35  # The evidence in one blink, which fades in `RECOVERY_S`: five in a row fail.
RECOVERY_S = 40.0  # Longer than a blinking channel stays right.
POWER_WINDOW_PCT = 4.0  # More than a frozen SoE drifts before it is found.
POWER_ERROR = 0.35  # Covers the battery's losses and a capacity that is somewhat off.
LAP_LENGTH_ERROR = 0.2  # Covers the pit lane, wheel slip and a slow feed's aliasing.

# Laps
TOP_SPEED_KPH = 400.0  # A lap distance that moves faster has jumped.
ODOMETER_ERROR = 0.05  # In laps: two good odometers agree within this.
SHORTEST_LAP_SHARE = (0.55, 0.8)  # Of the model's fastest lap: at first, and once laps bear it out.
MISSED_LAP_MARGIN = 0.3  # In laps past the line: three times the error of dead reckoning.
RECKONING_ERROR = 0.03  # In laps, for each lap that is counted by time and energy alone.
SILENT_LAPS = 1.8  # With no trigger for this long, more than one has been missed.
RUNAWAY_TRIGGERS = 3  # A bouncing beacon gives two.
OFFSETS_KEPT = 5  # With the first: a faulty counter may return to any of them.
THIRSTIEST_LAP = 1.8  # Over its target energy.
MAX_LAP_FRACTION = 0.999  # The furthest that the car is placed in a lap whose end was not seen.

# The official lap count
OFFICIAL_ERROR_LAPS = 0.1  # A trigger lies no further from the timing line, in time or latency.
OFFICIAL_MATCHES = 2  # Crossings by which a car is told for ours, or for another.
OFFICIAL_SLIP_LAPS = 2  # A greater correction must also fit the time better than our count does.
RACING_SHARE = 0.8  # Of the race's time, after stops and cautions: enough to tell 3 laps from 100.

# The queue behind a safety car
FOLLOWING_S = 4.0  # Lost against the pace halfway to catching up: more than in any slow corner.
LANE_APPROACH_M = 100.0  # In which a car slows for the pit lane, or gathers speed after it.
REPORT_LAPS = 2.5  # The safety car's pace varies, so a report of it is good for so many laps.
TIMED_LAP_SHARE = 0.98  # Its speed varies round the lap, so less than this does not give its time.
QUEUE_LAP_ERROR = (0.02, 0.45)  # Less is a key pressed late, and more is not a lap behind it.
LEAST_ASSUMED_GAP_S = 10.0  # About what a car closes before it is seen to follow.
CATCH_UP_ERROR = 0.5  # In racing laps' energy, for each lap whose pace rests on an estimated gap.

# Stops
MIN_STAND_S = 3.0  # A car that stands for less, and takes no charge, has not made a stop.
MIN_LOST_S = 15.0  # A lap that loses less hides no stop: traffic costs as much.
VISIBLE_CHARGE_PCT = 1.0  # A compulsory stop that can store less shows on no gauge.
OWN_PACE_LAPS = 10  # No caution goes unreported for most of so many laps.
OWN_PACE_RATIO = 1.25  # A lap this much slower than the model's looks like a caution's.
STOOD_SHARE = 0.7  # Of a stop with no charge: the rest is the error of a lap's time.
RACED_SHARE = (
    0.75  # Of a lap's target energy. A lap that lost its time at a caution's pace uses less.
)
STALL_S = 35.0  # A charger's handshake takes up to half a minute.
ENDED_S_PER_PCT = 5.0  # The pause that ends a charge, by its shortfall: a low one may be a trip.
CEILING_STOPS = 3  # Then a full charge is tried again, in case the crew had only unplugged early.
LOWEST_CEILING_PCT = 88.0  # A charge that ends lower was cut off, not ended by the pack.
