//! FDL and the DP-V0 slave, on literal bytes.

use dpgate_core::dp::Receiver;
use dpgate_core::event::{Cause, Event, Rejection};
use dpgate_core::plugin::{Description, Drive, Module, Objection, Plugin, Reads, Setup, Writes};
use dpgate_sim::rig::{MASTER, Member, Rig, frame};
use dpgate_tests::{STATION, await_inputs, delta_parameters, hex, member, rig, setup};
use proptest::prelude::*;

const FDL_STATUS: &str = "10 03 02 49 4E 16";
const PRESENT: &str = "10 02 03 00 05 16";
const NOT_ACTIVE: &str = "10 02 03 03 08 16";
const PPO3: &[u8] = &[0x00, 0xF1];

fn set_prm(status: u8, groups: u8) -> Vec<u8> {
    [&[status, 30, 1, 0, 0x08, 0xDB, groups], &delta_parameters(&[])[..]].concat()
}

fn exchanging() -> Rig {
    let mut rig = rig("delta-vfd-b");
    rig.run(100);
    assert_eq!(rig.connect_with(STATION, &delta_parameters(&[]), PPO3), hex("00 0C 00 02 08 DB"));
    rig.set_outputs(STATION, &[0x0001, 1000]);
    rig.run(300);
    rig.take_events();
    rig
}

fn read_outputs(rig: &mut Rig) -> Vec<u8> {
    rig.request(STATION, Some(57), &[])[9..13].to_vec()
}

/// A slave with two output bytes and no inputs.
struct Valves;

impl Plugin for Valves {
    fn description() -> &'static Description {
        const MODULES: &[Module] = &[Module::new("2 bytes out", &[0x21])];
        &const { Description::new("valves", "Valves", 0x0A35, MODULES) }
    }
    fn new(_: &Setup) -> Result<Self, Objection> {
        Ok(Self)
    }
    fn outputs(&mut self, _: &[u16], _: &Drive, _: &mut Writes) {}
    fn reads(&self, _: &mut Reads) {}
    fn inputs(&mut self, _: &Drive, _: &mut [u16]) {}
}

/// Logged between pyprofibus and a real Festo slave.
#[test]
fn a_real_start_up_gets_the_real_slaves_bytes() {
    let drive = dpgate_sim::drive::Drive::new("delta-vfd-b", 1).unwrap();
    let mut rig = Rig::new([Member::new::<Valves>(&setup("delta-vfd-b", 8), drive).unwrap()]);
    for (request, reply) in [
        ("10 08 02 49 53 16", "10 02 08 00 0A 16"),
        ("68 05 05 68 88 82 6D 3C 3E F1 16", "68 0B 0B 68 82 88 08 3E 3C 02 05 00 FF 0A 35 D1 16"),
        ("68 13 13 68 88 82 5D 3D 3E B8 1E 01 00 0A 35 01 00 00 00 82 00 00 00 7B 16", "E5"),
        ("68 06 06 68 88 82 7D 3E 3E 21 24 16", "E5"),
        ("68 05 05 68 88 82 5D 3C 3E E1 16", "68 0B 0B 68 82 88 08 3E 3C 00 0C 00 02 0A 35 D9 16"),
        ("68 05 05 68 08 02 7D 14 14 AF 16", "E5"),
    ] {
        assert_eq!(rig.send(&hex(request)), hex(reply), "{request}");
    }
    rig.run(301);
    assert_eq!(rig.send(&hex("68 05 05 68 08 02 7D 14 14 AF 16")), hex("10 02 08 03 0D 16"));
}

#[test]
fn sd3_is_received() {
    let mut rig = rig("delta-vfd-b");
    rig.connect_with(STATION, &delta_parameters(&[]), &[0x00, 0xF3]);
    await_inputs(&mut rig, STATION);
    let reply = rig.send(&hex("A2 03 02 6D 00 12 0B B8 00 00 00 00 47 16"));
    assert_eq!(reply, hex("68 0B 0B 68 02 03 08 05 00 00 00 00 00 00 00 12 16"));
    assert_eq!(rig.station(STATION).outputs(), Some(&[0x0012, 3000, 0, 0][..]));
}

#[test]
fn other_traffic_is_skipped_whole() {
    let mut rig = rig("delta-vfd-b");
    let disguised = frame(9, MASTER, 0x6D, None, &hex(FDL_STATUS));
    let bus = [hex("DC 02 02"), disguised, hex("E5"), hex("10 02 09 00 0B 16"), hex(FDL_STATUS)].concat();
    assert_eq!(rig.send(&bus), hex(PRESENT));
    assert_eq!((rig.counters().0.frames, rig.counters().0.noise), (3, 0));
}

#[test]
fn broken_frames_and_broadcasts_get_no_reply() {
    let mut rig = rig("delta-vfd-b");
    for request in [
        "10 03 02 49 4F 16",
        "10 03 02 49 4E 17",
        "68 05 06 68 83 82 6D 3C 3E EC 16",
        "68 03 03 68 03 02 49 4E 16",
        "10 83 82 6D 72 16",
        "10 7F 02 49 CA 16",
        "10 03 02 46 4B 16",
    ] {
        assert_eq!(rig.send(&hex(request)), [], "{request}");
    }
    assert!(rig.counters().0.noise >= 4);
    assert_eq!(rig.send(&hex(FDL_STATUS)), hex(PRESENT));
}

#[test]
fn a_parity_error_spoils_its_frame_alone() {
    let mut receiver = Receiver::new();
    let outer = frame(9, MASTER, 0x6D, None, &[&[0][..], &hex(FDL_STATUS)].concat());
    let mut frames = Vec::new();
    for (index, &byte) in outer.iter().chain(&hex(PRESENT)).enumerate() {
        match index {
            7 => receiver.push_damaged(),
            _ => frames.extend(receiver.push(byte, false).map(<[u8]>::to_vec)),
        }
    }
    assert_eq!((frames, receiver.noise()), (vec![hex(PRESENT)], 1));
}

#[test]
fn our_own_echo_is_told_from_a_second_station_with_our_address() {
    let mut rig = rig("delta-vfd-b");
    let reply = rig.send(&hex(FDL_STATUS));
    assert_eq!((rig.send(&reply), rig.send(&hex(NOT_ACTIVE))), (vec![], vec![]));
    assert_eq!((rig.counters().0.echoes, rig.counters().0.impostors), (1, 1));
}

#[test]
fn a_retry_gets_the_stored_reply_and_is_not_executed() {
    let mut rig = exchanging();
    rig.vanish(STATION);
    let first = rig.send(&frame(STATION, MASTER, 0x6D, None, &hex("0001 07D0")));
    rig.run(200);
    assert_eq!(rig.send(&frame(STATION, MASTER, 0x7D, None, &hex("0012 0BB8"))), first);
    assert_eq!(rig.station(STATION).outputs(), Some(&[0x0001, 2000][..]));
    assert_ne!(rig.send(&frame(STATION, MASTER, 0x5D, None, &hex("0012 0BB8"))), first);
    assert_eq!(rig.station(STATION).outputs(), Some(&[0x0012, 3000][..]));

    // After another master, the same bit counts as new.
    rig.send(&frame(STATION, 1, 0x5D, Some(60), &[]));
    rig.send(&frame(STATION, MASTER, 0x5D, None, &hex("0001 0BB8")));
    assert_eq!(rig.station(STATION).outputs(), Some(&[0x0001, 3000][..]));
}

#[test]
fn a_master_that_never_toggles_fcb_can_still_stop_its_motor() {
    let mut rig = rig("delta-vfd-b");
    let send = |rig: &mut Rig, sap, data: &[u8]| rig.send(&frame(STATION, MASTER, 0x5D, sap, data));
    send(&mut rig, Some(60), &[]);
    send(&mut rig, Some(61), &set_prm(0x88, 0));
    send(&mut rig, Some(62), PPO3);
    for (outputs, runs) in [("0012 0BB8", true), ("0001 0BB8", false)] {
        for _ in 0..50 {
            send(&mut rig, None, &hex(outputs));
            rig.run(10);
        }
        assert_eq!(rig.drive(STATION).motor().commanded_to_run, runs);
    }
    assert_eq!(
        rig.take_events().iter().filter(|(_, event)| *event == Event::StuckFrameCount(MASTER)).count(),
        1
    );
}

#[test]
fn a_master_that_restarts_without_resetting_fcb_is_understood() {
    let mut rig = exchanging();
    rig.send(&frame(STATION, MASTER, 0x6D, None, &hex("0001 0000")));
    let diagnosis = rig.send(&frame(STATION, MASTER, 0x7D, Some(60), &[]));
    assert_eq!(diagnosis, hex("68 0B 0B 68 82 83 08 3E 3C 00 0C 00 02 08 DB 78 16"));
}

#[test]
fn bad_start_ups_show_in_the_diagnosis_and_are_told_once() {
    let with = |index: usize, byte: u8| {
        let mut bytes = set_prm(0x88, 0);
        bytes[index] = byte;
        bytes
    };
    for (parameters, identifiers, fault, rejection) in [
        (with(5, 0xDC), PPO3, 0x42, Rejection::Ident(0x08DC)),
        (with(1, 0), PPO3, 0x42, Rejection::WatchdogFactor),
        (with(0, 0x89), PPO3, 0x12, Rejection::StationStatus(0x89)),
        (with(7 + 19, 5), PPO3, 0x42, Rejection::Parameter(9, 5)),
        (set_prm(0x88, 0)[..32].to_vec(), PPO3, 0x42, Rejection::ParameterLength(25)),
        (vec![0x88], PPO3, 0x42, Rejection::Truncated),
        (set_prm(0x88, 0), &[0xF3, 0xF5], 0x06, Rejection::Module([0xF3, 0xF5, 0, 0, 0, 0, 0, 0], 2)),
        (set_prm(0x88, 0), &[], 0x06, Rejection::Module([0; 8], 0)),
    ] {
        let mut rig = rig("delta-vfd-b");
        for _ in 0..3 {
            assert_eq!(rig.request(STATION, Some(61), &parameters), [0xE5]);
            assert_eq!(rig.request(STATION, Some(62), identifiers), [0xE5]);
            assert_eq!(rig.diagnosis(STATION), [fault, 0x05, 0, 0xFF, 0x08, 0xDB], "{rejection:?}");
        }
        let mut told = rig.take_events();
        told.retain(|(_, event)| *event != Event::Stopping(Cause::Refused));
        assert_eq!(told, [(STATION, Event::Refused(MASTER, rejection))]);
        rig.connect(STATION);
        assert_eq!(
            await_inputs(&mut rig, STATION),
            hex("00 0C 00 02 08 DB"),
            "a good start-up clears the fault"
        );
    }
}

#[test]
fn services_are_refused_outside_their_states() {
    let mut rig = rig("delta-vfd-b");
    for sap in [None, Some(55), Some(56), Some(57), Some(58), Some(51), Some(0)] {
        assert_eq!(rig.request(STATION, sap, &[]), hex(NOT_ACTIVE), "{sap:?}");
    }
    assert_eq!(rig.send(&hex("10 03 02 4E 53 16")), hex(NOT_ACTIVE));
    assert_eq!(rig.request(STATION, Some(59), &[]), hex("68 07 07 68 82 83 08 3E 3B F3 F1 6A 16"));
    assert_eq!(rig.request(STATION, Some(59), &[1]), hex("10 02 03 02 07 16"));

    rig.request(STATION, Some(61), &set_prm(0x88, 0));
    assert_eq!(rig.diagnosis(STATION), hex("02 0C 00 02 08 DB"));
    assert_eq!(rig.request(STATION, None, &[0; 12]), hex(NOT_ACTIVE));
    rig.run(301);
    assert_eq!(rig.diagnosis(STATION), hex("02 05 00 FF 08 DB"), "the watchdog runs in WAIT_CFG");
}

#[test]
fn a_second_master_may_read_and_not_take_over() {
    let mut rig = exchanging();
    let mut second = |sap, data: &[u8]| rig.send(&frame(STATION, 1, 0x6D, sap, data));
    assert_eq!(second(Some(61), &set_prm(0x88, 0)), [0xE5]);
    assert_eq!(second(Some(61), &set_prm(0x40, 0)), [0xE5]);
    assert_eq!(second(Some(62), &[0xF7]), [0xE5]);
    assert_eq!(second(None, &hex("0012 1388")), hex("10 01 03 03 07 16"));
    assert_eq!(second(Some(60), &[])[9..15], hex("00 0C 00 02 08 DB"));
    assert_eq!(second(Some(59), &[])[9..11], *PPO3);
    assert_eq!(second(Some(57), &[])[9..13], hex("0001 03E8"));
    assert_eq!(second(Some(56), &[])[11..13], hex("03E8"));
    rig.send(&frame(127, 1, 0x46, Some(58), &[0x02, 0]));
    assert_eq!(rig.take_events(), [(STATION, Event::Refused(1, Rejection::Locked(MASTER)))]);

    rig.vanish(STATION);
    for _ in 0..4 {
        rig.send(&frame(STATION, 1, 0x6D, Some(60), &[]));
        rig.run(100);
    }
    assert_eq!(rig.station(STATION).halted(), Some(Cause::Watchdog), "only the owner feeds the watchdog");
}

#[test]
fn an_owner_that_vanishes_without_a_watchdog_does_not_lock_the_slave_for_good() {
    let mut rig = rig("delta-vfd-b");
    rig.request(STATION, Some(61), &set_prm(0x80, 0));
    for (wait, owner) in [(2900, MASTER), (200, 1)] {
        rig.run(wait);
        rig.send(&frame(STATION, 1, 0x6D, Some(61), &set_prm(0x88, 0)));
        assert_eq!(rig.send(&frame(STATION, 1, 0x6D, Some(60), &[]))[12], owner);
    }
}

#[test]
fn sync_holds_outputs_until_the_next_one() {
    let mut rig = exchanging();
    rig.global_control(0x20);
    rig.set_outputs(STATION, &[0x0001, 2000]);
    rig.run(100);
    assert_eq!((read_outputs(&mut rig), rig.diagnosis(STATION)[1]), (hex("0001 03E8"), 0x2C));
    rig.global_control(0x20);
    rig.set_outputs(STATION, &[0x0001, 3000]);
    assert_eq!(read_outputs(&mut rig), hex("0001 07D0"));
    rig.global_control(0x30);
    assert_eq!((read_outputs(&mut rig), rig.diagnosis(STATION)[1]), (hex("0001 0BB8"), 0x0C));
}

#[test]
fn freeze_latches_inputs_until_the_next_one() {
    let mut rig = exchanging();
    for (command, setpoint, seen) in [(0x08, 2000, 1000), (0x08, 3000, 2000), (0x0C, 4000, 4000)] {
        rig.global_control(command);
        rig.set_outputs(STATION, &[0x0001, setpoint]);
        rig.run(300);
        assert_eq!(rig.inputs(STATION)[1], seen);
        assert_eq!(rig.request(STATION, Some(56), &[])[11..13], u16::to_be_bytes(seen));
        assert_eq!(rig.diagnosis(STATION)[1] & 0x10 != 0, command == 0x08);
    }
}

#[test]
fn clear_lasts_until_a_global_control_without_it_and_minds_the_groups() {
    let mut rig = exchanging();
    rig.send(&frame(127, MASTER, 0x46, Some(58), &[0x02, 0x06]));
    rig.send(&frame(127, MASTER, 0x46, Some(58), &[0x02]));
    assert_eq!(rig.station(STATION).halted(), None);
    assert_eq!(rig.send(&hex("68 07 07 68 FF 82 46 3A 3E 02 00 41 16")), []);
    rig.run(100);
    assert_eq!((rig.station(STATION).halted(), read_outputs(&mut rig)), (Some(Cause::Clear), vec![0; 4]));
    rig.send(&frame(STATION, MASTER, 0x44, Some(58), &[0x00, 0x03]));
    rig.run(10);
    assert_eq!(rig.station(STATION).halted(), None);
}

#[test]
fn clear_outlasts_a_silence_until_the_master_lifts_it() {
    let mut rig = rig("delta-vfd-b");
    rig.set_watchdog(None);
    rig.connect(STATION);
    rig.global_control(0x02);
    rig.run(60_000);
    rig.set_outputs(STATION, &[0, 0, 0, 0, 0x0012, 3000]);
    for runs in [false, true] {
        rig.run(500);
        assert_eq!(rig.drive(STATION).motor().commanded_to_run, runs);
        rig.global_control(0x00);
    }
}

#[test]
fn a_card_that_ignores_user_parameters_still_takes_the_fine_watchdog_base() {
    let mut rig = rig("imo-hd1");
    rig.request(STATION, Some(61), &[0x88, 250, 1, 0, 0x48, 0x44, 0, 0x04, 0, 0]);
    rig.request(STATION, Some(62), &[0xF3, 0xFB]);
    for (pause, halted) in [(249, None), (1, Some(Cause::Watchdog))] {
        rig.run(pause);
        assert_eq!(rig.station(STATION).halted(), halted);
    }
}

#[test]
fn a_mode_that_was_not_requested_is_not_supported() {
    for command in [0x20, 0x08, 0x01] {
        let mut rig = exchanging();
        rig.request(STATION, Some(61), &set_prm(0x88, 0));
        rig.global_control(command);
        assert_eq!(rig.diagnosis(STATION), hex("12 05 00 FF 08 DB"));
    }
}

#[test]
fn a_fail_safe_telegram_gets_the_inputs_and_stays_in_data_exchange() {
    let mut rig = exchanging();
    assert_eq!(rig.exchange(STATION, &[])[1], 1000);
    assert_eq!(rig.diagnosis(STATION), hex("00 0C 00 02 08 DB"));
    assert_eq!(rig.station(STATION).halted(), Some(Cause::FailSafe));
}

#[test]
fn a_new_diagnosis_is_signalled_until_its_owner_reads_it() {
    let mut rig = rig("delta-vfd-b");
    rig.set_watchdog(None);
    rig.connect_with(STATION, &delta_parameters(&[(12, 1)]), PPO3);
    await_inputs(&mut rig, STATION);
    for (connected, diagnosis) in
        [(false, "08 04 00 02 08 DB 0A 03 00 00000000000000"), (true, "00 04 00 02 08 DB")]
    {
        assert_eq!(rig.request(STATION, None, &[0; 4])[6], 0x08);
        rig.drive(STATION).set_connected(connected);
        rig.run(1500);
        rig.send(&frame(STATION, 1, 0x6D, Some(60), &[]));
        assert_eq!(
            [rig.request(STATION, None, &[0; 4])[6], rig.request(STATION, None, &[0; 4])[6]],
            [0x0A; 2]
        );
        assert_eq!(rig.diagnosis(STATION), hex(diagnosis));
    }
}

#[test]
fn stations_keep_their_own_masters_and_watchdogs() {
    let mut rig = Rig::new(
        (1..=125).filter(|&address| address != MASTER).map(|address| member("delta-vfd-b", address, address)),
    );
    for address in [1, 64, 125] {
        rig.connect_with(address, &delta_parameters(&[]), PPO3);
        rig.set_outputs(address, &[0x0012, u16::from(address)]);
    }
    rig.vanish(64);
    rig.run(400);
    assert_eq!([1, 63, 64, 125].map(|address| rig.diagnosis(address)[3]), [MASTER, 0xFF, 0xFF, MASTER]);
}

fn any_frame() -> impl Strategy<Value = Vec<u8>> {
    let data = prop::collection::vec(any::<u8>(), 0..=244);
    prop_oneof![
        Just(hex("E5")),
        Just(hex("DC 02 02")),
        (0u8..128, any::<u8>(), prop::option::of(0u8..64), data)
            .prop_map(|(to, function, sap, data)| frame(to, MASTER, function, sap, &data)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(19_245),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn frames_are_found_wherever_the_host_slices_them(frames in prop::collection::vec(any_frame(), 1..6), pauses: u64) {
        let mut receiver = Receiver::new();
        let mut found = Vec::new();
        for (index, byte) in frames.concat().into_iter().enumerate() {
            found.extend(receiver.push(byte, pauses >> (index % 64) & 1 != 0).map(<[u8]>::to_vec));
        }
        prop_assert_eq!(found, frames);
    }

    #[test]
    fn the_first_good_frame_after_noise_and_a_pause_is_answered(
        noise in prop::collection::vec(prop_oneof![any::<u8>(), prop::sample::select(hex("10 68 A2 DC E5 16 F9"))], 0..300),
        cut in any_frame(),
        keep: prop::sample::Index,
    ) {
        let mut rig = rig("delta-vfd-b");
        for disturbance in [&noise[..], &cut[..keep.index(cut.len())]] {
            rig.send(disturbance);
            prop_assert_eq!(rig.send(&hex(FDL_STATUS)), hex(PRESENT));
        }
    }
}
