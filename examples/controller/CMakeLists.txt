cmake_minimum_required(VERSION 3.16)
project(controller C)

find_package(ur5 REQUIRED)
add_executable(controller controller.c)
target_link_libraries(controller PRIVATE ur5::ur5)
