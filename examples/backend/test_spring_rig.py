from tendon_control import check_backend


def test_it_conforms():
    check_backend("spring_rig", "finger_press")
