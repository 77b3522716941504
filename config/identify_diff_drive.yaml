# For identify.launch.py: excite a differential-drive base, and identify it.
# THIS MOVES THE ROBOT. Give it room, and keep its e-stop in reach.
/**:
  ros__parameters:
    # Both nodes take these. They serve Twist and TwistStamped alike.
    inputs: ["cmd_vel.linear.x", "cmd_vel.angular.z"]  # m/s, rad/s
    outputs: ["odom.twist.twist.linear.x", "odom.twist.twist.angular.z"]  # m/s, rad/s

    # The largest commands. Take the speeds that you drive at: a dead zone spoils small ones.
    amplitudes: [0.2, 0.8]
    # The run is aborted if an output grows beyond these.
    output_limits: [0.4, 1.6]
    duration: 40.0  # s
    # About as long as the robot takes to answer.
    time_scale: 0.5  # s
    # To run only while a button is held; the joystick must repeat its messages:
    # dead_man: "joy.buttons[4]"
    # Other nodes must not publish on cmd_vel. If they are idle and must stay:
    # allow_other_publishers: true

    # As fast as the commands go out.
    command_rate: 20.0  # Hz
    sample_period: 0.05  # s
