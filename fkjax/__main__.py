from fkjax.cli.main import main

main()
