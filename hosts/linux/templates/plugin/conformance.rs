//! Runs the plugin in a whole gateway, through start-up, master loss and the rest of what dpgate guarantees.

use dpgate_sim::conformance::Conformance;

#[test]
fn keeps_the_motor_safe() {
    let profile = dpgate_profiles::builtin("delta-vfd-b").unwrap();
    Conformance::new::<{{crate}}::Card>(profile).run(&[&[0x0001, 2500]]).stop(&[0x0000, 2500]).check();
}
