cmake_minimum_required(VERSION 3.16)
# The first is firmware-glue: change it if you copy this project. The second has example_connect().
set(EXTRA_COMPONENT_DIRS
    "${CMAKE_CURRENT_LIST_DIR}/../.."
    "$ENV{IDF_PATH}/examples/common_components/protocol_examples_common")
include($ENV{IDF_PATH}/tools/cmake/project.cmake)
project(saip_http)
