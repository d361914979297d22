"""The coupled model of each seed: several populations, fields, and crowding by the total."""

from experiments.accuracy.coupled import ages, mixed, spaces
from experiments.accuracy.models import Case, Family, draw_case, interleaved

# Its length shares no factor with 6, so every template comes to be differentiated.
ROUND = interleaved(mixed.TEMPLATES * 2, ages.TEMPLATES, spaces.TEMPLATES)


def coupled_case(seed: int) -> Case:
    return draw_case(seed, ROUND[seed % len(ROUND)], seed % 6 == 0, COUPLED.name)


COUPLED = Family("accuracy-coupled", 200, (0, 3), tuple(ROUND), coupled_case)
