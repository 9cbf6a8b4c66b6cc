from uf2jax._cli.app import main

main()
