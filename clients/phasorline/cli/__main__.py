from phasorline.cli.main import run

run()
