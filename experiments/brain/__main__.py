from experiments.brain import run
from experiments.common import main

main(run)
