from jaxswarm.experiments.cli import main

main()
