# The recordings behind docs/results.md, as paths in the folder that the benchmark is given.
# Signals are written as for `great replay`. Without a period, each row of a table is a sample.
hair dryer: {file: tables/dryer.dat, inputs: ["1"], outputs: ["2"]}
CD player arm: {file: tables/CD_player_arm.dat, inputs: ["1", "2"], outputs: ["3", "4"]}
ball and beam: {file: tables/ballbeam.dat, inputs: ["1"], outputs: ["2"]}
winding process: {file: tables/winding.dat, inputs: ["1", "2", "3", "4", "5"], outputs: ["6", "7"]}
cascaded tanks: {file: tables/cascaded_tanks.csv, inputs: [uEst], outputs: [yEst]}
EMPS drive: {file: tables/emps.csv, inputs: [u_in], outputs: [q_meas]}
TCLab: {file: tables/tclab_prbs.csv, inputs: [Q1, Q2], outputs: [T1, T2]}
TurtleBot 3, Jazzy:
  file: bags/tb3_jazzy_real
  inputs: [/cmd_vel.twist.linear.x, /cmd_vel.twist.angular.z]
  outputs: [/odom.twist.twist.linear.x, /odom.twist.twist.angular.z]
  period: 0.1
TurtleBot 3, Humble:
  file: bags/tb3_humble_real
  inputs: [/cmd_vel.linear.x, /cmd_vel.angular.z]
  outputs: [/odom.twist.twist.linear.x, /odom.twist.twist.angular.z]
  period: 0.1
HEBI arm:
  file: bags/hebi_arm.bag
  inputs: ["/hebi/joint_commands.position[0:2]"]
  outputs: ["/hebi/joint_states.position[0:2]"]
  period: 0.02
race car: {file: tables/dart_car.csv, inputs: ["2", "3"], outputs: ["4", "5"]}
servo: {file: tables/servo_gains.csv, inputs: ["2"], outputs: ["3"]}
pendulum: {file: tables/pendulum_mass.csv, inputs: ["2"], outputs: ["3"]}
underwater vehicle:
  {file: tables/rov_random.csv, inputs: ["2", "3", "4", "5"], outputs: ["6", "7", "8", "9"]}
quadruped's leg: {file: tables/go2_leg.csv, inputs: ["2", "3", "4", "5"], outputs: ["6", "7"]}
rehabilitation robot: {file: tables/cable_rehab.csv, inputs: ["2"], outputs: ["3"]}
