# A component under ESP-IDF, and otherwise the static library saip::saip. Zephyr reads zephyr/CMakeLists.txt instead.
# Both are built at -Os whatever the project's own level, since that is where the timing and the stack are measured.
if(ESP_PLATFORM)
    idf_component_register(SRC_DIRS . INCLUDE_DIRS .)
    target_compile_options(${COMPONENT_LIB} PRIVATE -Os)
    return()
endif()

cmake_minimum_required(VERSION 3.13...3.25)
project(saip LANGUAGES C)

file(GLOB saip_sources CONFIGURE_DEPENDS *.c)
add_library(saip STATIC ${saip_sources})
add_library(saip::saip ALIAS saip)
target_include_directories(saip PUBLIC .)
target_compile_features(saip PUBLIC c_std_99)
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC)
    target_compile_options(saip PRIVATE -Os -ffreestanding -ffunction-sections -fdata-sections)
endif()
