rosbag2_bagfile_information:
  version: 9
  storage_identifier: mcap
  starting_time: {nanoseconds_since_epoch: 1797745750427349509}
  duration: {nanoseconds: 3033471137}
  message_count: 1403
  topics_with_message_count:
  - topic_metadata:
      name: /cell_description
      type: std_msgs/msg/String
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 1
        reliability: reliable
        durability: transient_local
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
    message_count: 1
  - topic_metadata:
      name: /diagnostics
      type: diagnostic_msgs/msg/DiagnosticArray
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: volatile
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_5a8a36efb05fb25070fa0fb3810290c0e6cd4862b54a8fb975a1ee8dc55a333e
    message_count: 15
  - topic_metadata:
      name: /active_model
      type: cd_msgs/msg/CellModel
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 1
        reliability: reliable
        durability: transient_local
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_4c14e498ad400d1926d546076ee0129680221047db85df784a3978140fec0099
    message_count: 1
  - topic_metadata:
      name: /web
      type: cd_msgs/msg/WebState
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: volatile
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_b6ed4320d295510242209647ec23015707dbaf4e12a8d4d076ca61248176d086
    message_count: 289
  - topic_metadata:
      name: /thickness
      type: cd_msgs/msg/ThicknessProfile
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: volatile
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_8eb6223b0d14acf35c462890909c5d2167f88f9fcef9b14ec995b4fa75049cd8
    message_count: 289
  - topic_metadata:
      name: /flow
      type: cd_msgs/msg/FlowProfile
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: volatile
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_b66fb56a56651483b11424bfb9879f6db9da73cfb1203c53358463d316cb7f83
    message_count: 288
  - topic_metadata:
      name: /flow_command
      type: cd_msgs/msg/FlowProfile
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: volatile
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_b66fb56a56651483b11424bfb9879f6db9da73cfb1203c53358463d316cb7f83
    message_count: 289
  - topic_metadata:
      name: /controller_status
      type: cd_msgs/msg/ControllerStatus
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: volatile
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_dc164fe52a77610f16b98716ceeaf6a2cf5f91b5e87a94a127a353678de8b4e0
    message_count: 29
  - topic_metadata:
      name: /excitation
      type: cd_msgs/msg/FlowProfile
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: volatile
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_b66fb56a56651483b11424bfb9879f6db9da73cfb1203c53358463d316cb7f83
    message_count: 201
  - topic_metadata:
      name: /model
      type: cd_msgs/msg/CellModel
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 1
        reliability: reliable
        durability: transient_local
        deadline: {sec: 9223372036, nsec: 854775807}
        lifespan: {sec: 9223372036, nsec: 854775807}
        liveliness: automatic
        liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_4c14e498ad400d1926d546076ee0129680221047db85df784a3978140fec0099
    message_count: 1
  compression_format: ''
  compression_mode: ''
  relative_file_paths: [bag_0.mcap]
  files:
  - path: bag_0.mcap
    starting_time: {nanoseconds_since_epoch: 1797745750427349509}
    duration: {nanoseconds: 3033471137}
    message_count: 1403
  custom_data: null
  ros_distro: jazzy
