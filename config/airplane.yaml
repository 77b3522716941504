# The simulated airplane, for airplane.launch.py.
/**:
  ros__parameters:
    inputs: ["airplane/input.position[elevator_command]"]
    # Normal acceleration, pitch rate and elevator angle.
    outputs: ["airplane/output.position[:]"]
    sample_period: 0.05  # s
    # The stamps are exact, and stay so when the airplane is sped up.
    time_source: header
    # "paper" gives the published set-up in place of the defaults.
    preset: default

    # The airplane's own parameters.
    seed: 0
    noise: 0.1  # standard deviation, in each output's unit
    steps: 1000  # Mach 0.9 to 1.5 in 50 s
    speed_up: 1.0
    # Take off only once the identifier listens.
    wait_for_subscribers: 1
