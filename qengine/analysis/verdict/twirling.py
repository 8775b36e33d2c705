"""The advice to twirl, for a noisy run whose work drifts upwards because its measurement is not twirled."""

import math

from qengine.analysis.reference import reference_for
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.errors import InputError
from qengine.model.prediction import prediction_for

# An excess of work matters if it is this many standard errors, and this share of the ideal work.
_SIGMAS = 3
_SHARE = 0.05
# Twirling is worth naming if it is predicted to leave less than this share of the excess.
_SHARE_LEFT = 0.5


def twirling_advice(observed: Statistics) -> str:
    """Return a note that names the option, or "" if the run has no excess of work that it would remove."""
    engine = observed.engine
    if engine.twirled or observed.origin.ideal:
        return ""
    try:
        ideal = float(reference_for(engine, observed.cycles, None).mean_work[-1])
        recorded = observed.mean_work[-1]
        excess = recorded.value - ideal
        # A comparison with NaN is false, so a single shot, which has no error, gets no note.
        if not excess > _SIGMAS * recorded.stderr or excess < _SHARE * math.hypot(ideal, 1):
            return ""
        twirled_engine = engine.with_twirling()
    except InputError:  # The engine has no prediction, or cannot be twirled.
        return ""

    option = "Twirling the measurement (--twirl, or twirl=True)"
    places = sorted(tally_of(observed).shots_by_place)
    device = observed.origin.device_of(*places[len(places) // 2])
    if device is None:
        return (
            f"The recorded work is {excess:.2g} quanta above the ideal engine's. Decay can cause that, since "
            "it always favours the outcome that is read as 0. "
            f"{option} removes such a drift, and costs no time."
        )
    plain, twirled = (
        float(prediction_for(own, observed.cycles, device).mean_work[-1]) - ideal
        for own in (engine, twirled_engine)
    )
    if plain < _SHARE_LEFT * excess or abs(twirled) > _SHARE_LEFT * plain:
        return ""
    where = "on one of its lanes" if len({lane for _, lane in places}) > 1 else "on this device"
    return (
        f"Noise makes this engine's work drift upwards. {option} costs no time, and {where} is predicted to "
        f"take the excess over the ideal work from {plain:.2f} to {twirled:z.2f} quanta."
    )
