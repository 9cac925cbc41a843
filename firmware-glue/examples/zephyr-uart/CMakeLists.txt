cmake_minimum_required(VERSION 3.20)
# This is firmware-glue: change it if you copy this application.
list(APPEND EXTRA_ZEPHYR_MODULES ${CMAKE_CURRENT_LIST_DIR}/../..)
find_package(Zephyr REQUIRED HINTS $ENV{ZEPHYR_BASE})
project(saip_uart)
target_sources(app PRIVATE src/main.c src/saip_device.c)
