rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 30000000
  files:
  - duration:
      nanoseconds: 30000000
    message_count: 63
    path: recording_0.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 63
  relative_file_paths:
  - recording_0.mcap
  ros_distro: jazzy
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 1
    topic_metadata:
      name: /robot_description
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        &id001\n    nsec: 0\n    sec: 0\n  depth: 1\n  durability: 1\n  history: 1\n
        \ lifespan: *id001\n  liveliness: 1\n  liveliness_lease_duration: *id001\n
        \ reliability: 1\n"
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  - message_count: 31
    topic_metadata:
      name: /log
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/JointState
      type_description_hash: RIHS01_a13ee3a330e346c9d87b5aa18d24e11690752bd33a0350f11c5882bc9179260e
  - message_count: 31
    topic_metadata:
      name: /joint_states
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/JointState
      type_description_hash: RIHS01_a13ee3a330e346c9d87b5aa18d24e11690752bd33a0350f11c5882bc9179260e
  version: 8
