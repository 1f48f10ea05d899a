<?xml version="1.0" encoding="utf-8"?>
<robot name="planar2r">
  <link name="base_link"/>
  <link name="link1">
    <inertial>
      <origin xyz="0.125 0 0"/>
      <mass value="2"/>
      <inertia ixx="0.0004" ixy="0" ixz="0" iyy="0.0106" iyz="0" izz="0.0106"/>
    </inertial>
  </link>
  <link name="link2">
    <inertial>
      <origin xyz="0.08 0 0"/>
      <mass value="1"/>
      <inertia ixx="0.0002" ixy="0" ixz="0" iyy="0.0022" iyz="0" izz="0.0022"/>
    </inertial>
  </link>
  <link name="tool0"/>
  <joint name="joint1" type="revolute">
    <parent link="base_link"/>
    <child link="link1"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1e+16" upper="1e+16" velocity="1e+16" effort="1e+16"/>
  </joint>
  <joint name="joint2" type="revolute">
    <parent link="link1"/>
    <child link="link2"/>
    <origin xyz="0.25 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1e+16" upper="1e+16" velocity="1e+16" effort="1e+16"/>
  </joint>
  <joint name="tool0_joint" type="fixed">
    <parent link="link2"/>
    <child link="tool0"/>
    <origin xyz="0.16 0 0" rpy="0 0 0"/>
  </joint>
  <kinegen version="1" gravity="1 -9 0">
    <lock joint="joint1" position="0.4"/>
    <symbol name="a1" value="0.25"/>
    <symbol name="a2" value="0.16"/>
    <placement joint="joint2">
      <move kind="Tx" formula="a1"/>
    </placement>
    <placement joint="tool0_joint">
      <move kind="Tx" formula="a2"/>
    </placement>
  </kinegen>
</robot>
