from phasorline.cli.main import main

main(prog_name="phasorline")
