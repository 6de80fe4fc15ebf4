from orthcli.cli.main import run

run()
