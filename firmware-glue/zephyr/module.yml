name: saip
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
