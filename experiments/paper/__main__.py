from experiments.common import main
from experiments.paper import run

main(run)
