"""The sharp model of each seed: several thresholds on the state, bistable fronts, short pulses."""

from experiments.accuracy.models import Case, Family, draw_case, interleaved
from experiments.accuracy.sharp import bistable, pulses, thresholds

# The first template of two kinds comes twice, to make a round of 20.
ROUND = interleaved(
    thresholds.TEMPLATES, *([*kind.TEMPLATES, kind.TEMPLATES[0]] for kind in (pulses, bistable))
)


def sharp_case(seed: int) -> Case:
    turn, place = divmod(seed, len(ROUND))
    return draw_case(seed, ROUND[place], (turn + place) % 6 == 0, SHARP.name)


SHARP = Family("accuracy-sharp", 120, (0, 1), tuple(ROUND), sharp_case)
