# A made-up trimer in the input format of ufss.
site_energies: [0.1, 0.75, 0.4]
site_couplings: [0.33, -0.1, 0.2]
dipoles:
  - [1, 0, 0]
  - [0, 1, 0]
  - [0.5, 0.5, 0.2]
truncation_size: 10
vibrations:
  - {omega_g: 1, displacement: 0.6, site_label: 2}
  - {omega_g: 1.3, displacement: 0.3, site_label: 0}
