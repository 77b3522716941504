# For identify.launch.py: excite an arm under joint_trajectory_controller, and identify it.
# THIS MOVES THE ROBOT. Start from a pose with room on all sides, and keep its e-stop in reach.
# As it stands, it reaches only examples/arm.py, with namespace:=example. For your own arm, change
# the next line to /**: and put in your own controller and joint names.
/example/**:
  ros__parameters:
    # The joints to move. The controller's other joints stay where they are.
    inputs:  # rad
      - "arm_controller/joint_trajectory.positions[shoulder]"
      - "arm_controller/joint_trajectory.positions[elbow]"
    outputs:  # rad
      - "joint_states.position[shoulder]"
      - "joint_states.position[elbow]"

    # Each joint moves about the position that it has when the run starts.
    rest_from:
      - "joint_states.position[shoulder]"
      - "joint_states.position[elbow]"
    # How far each may go from there, and how fast. For a gentle first try, lower these, and leave
    # the arm's own speed scaling at 100%.
    amplitudes: [0.1, 0.1]  # rad
    rate_limits: [0.5, 0.5]  # rad/s
    # The run is aborted, with a gentle stop, if a joint gets this far from where it started.
    output_bands: [0.15, 0.15]  # rad
    duration: 30.0  # s
    # How long a step lasts on average. Make it about as long as a joint takes to follow one.
    time_scale: 0.4  # s
    # The steps become ramps at the rate limits. If their corners are too hard for your arm:
    # waveform: multisine
    # To run only while a button is pressed; the joystick must repeat its messages:
    # dead_man: "joy.buttons[4]"

    # A trajectory has this many points per second, and the identifier takes as many samples.
    command_rate: 50.0  # Hz
    sample_period: 0.02  # s
