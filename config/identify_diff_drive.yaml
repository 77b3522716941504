# For identify.launch.py: excite a differential-drive base, and identify it.
# THIS MOVES THE ROBOT. Give it room, and keep its e-stop in reach.
# As it stands, it reaches only examples/diff_drive.py, with namespace:=example. For your own base,
# change the next line to /**: and put in your own topics.
/example/**:
  ros__parameters:
    # Both nodes take these. They serve Twist and TwistStamped alike.
    inputs: ["cmd_vel.linear.x", "cmd_vel.angular.z"]  # m/s, rad/s
    # The largest commands. Take the speeds that you drive at: a dead zone spoils small ones.
    amplitudes: [0.2, 0.8]
    # diff_drive_controller drops commands whose stamp is too old by the robot's clock.
    # It replaces a zero stamp with its own time.
    zero_stamps: true

    # What the excitation node watches. In the two lists below, .inf means no bound.
    outputs:
      - "odom.twist.twist.linear.x"  # m/s
      - "odom.twist.twist.angular.z"  # rad/s
      - "odom.pose.pose.position.x"  # m
      - "odom.pose.pose.position.y"  # m
    # The run is aborted if a speed grows beyond these.
    output_limits: [0.4, 1.6, .inf, .inf]
    # A geofence: the run is aborted if the base gets 1 m from its start along x or y.
    # The corners of that square are 1.4 m away, and the base then still has to stop.
    output_bands: [.inf, .inf, 1.0, 1.0]

    duration: 40.0  # s
    # How long a step lasts on average. Make it about as long as the base takes to follow one.
    time_scale: 0.5  # s
    # For a basis with a small radius, set time_scale to 0.1, and take this line and `window` below:
    # waveform: binary
    # To run only while a button is pressed; the joystick must repeat its messages:
    # dead_man: "joy.buttons[4]"
    # Other nodes must not publish on cmd_vel. If they are idle and must stay:
    # allow_other_publishers: true

    # As fast as the commands go out.
    command_rate: 20.0  # Hz
    sample_period: 0.05  # s

/**/identifier:
  ros__parameters:
    # The identifier models the speeds only.
    outputs: ["odom.twist.twist.linear.x", "odom.twist.twist.angular.z"]
    # To fit the basis on the whole run, and not on its last 6 s:
    # window: 800  # samples
