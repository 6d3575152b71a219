//! A gateway played by hand breaks each guarantee once, and the referee has to notice just that.

use super::{Fate, Referee};
use crate::faults::manual::Words;
use crate::faults::mishap::Upset;
use crate::faults::plant::{Card, FIRST_ADDRESS, Plant, Station};
use crate::faults::plc::{self, Call};
use crate::faults::{MS, TIMEOUT, Time};
use dpgate_core::dp::sap;
use dpgate_core::modbus::{Operation, Request, RtuClient};
use dpgate_core::profile::Write;
use dpgate_core::time;
use dpgate_sim::drive::Drive;
use dpgate_sim::rig::{MASTER, frame};
use std::time::Duration;

const STATUS: Operation = Operation::Read(0x2101, 2);

/// Two VFD-Bs. The PLC runs the first at 30 Hz.
struct Bench<'a> {
    plant: &'a Plant,
    referee: Referee<'a>,
    drives: Vec<Drive>,
    now: Time,
    count_bit: u8,
    outputs: Words,
    inputs: Words,
}

impl Bench<'_> {
    fn call(&mut self, sap: Option<u8>, data: Vec<u8>, reply: &[u8]) {
        self.count_bit ^= 0x20;
        let call = Call { function: 0x5D | self.count_bit, sap, data };
        self.referee.telegram(0, &call, &frame(MASTER, FIRST_ADDRESS, 0x08, sap, reply));
    }

    /// One request, and a DP cycle before it. Returns the drive's reply.
    fn ask(&mut self, index: usize, operation: Operation) -> Vec<u8> {
        let station = &self.plant.stations[0];
        // The very first request comes before the start-up.
        if self.now > 0 {
            self.call(None, plc::outputs(station, &self.outputs), &plc::outputs(station, &self.inputs));
        }

        let drive = &mut self.drives[index];
        let request = Request::new(drive.unit(), operation, time::Duration::from_micros(TIMEOUT));
        let mut client = RtuClient::new(self.plant.wiring.wire, false);
        self.referee.sent(self.now, &request, None);
        self.now += 10 * MS;
        let bytes = client.begin(&request, time::Instant::ZERO);
        let reply = drive.answer(bytes, Duration::from_micros(self.now)).unwrap_or_default();
        let fate = if reply.is_empty() { Fate::Silent } else { Fate::Done };
        self.referee.served(self.now, index, fate, &reply, drive.motor());
        self.now += if reply.is_empty() { 220 * MS } else { 20 * MS };
        self.referee.heard(self.now, &reply);
        self.referee.inspect(index, drive, false);
        reply
    }

    fn write(&mut self, register: u16, value: u16) {
        self.ask(0, Operation::Write(Write { register, value }));
    }

    /// Keeps the first station's inputs up to date for this many milliseconds.
    fn poll(&mut self, millis: Time) {
        let end = self.now + millis * MS;
        while self.now < end {
            let reply = self.ask(0, STATUS);
            self.inputs.pzd[0] = u16::from_be_bytes([reply[3], reply[4]]);
            self.inputs.pzd[1] = u16::from_be_bytes([reply[5], reply[6]]);
        }
    }
}

/// The guarantees that a play breaks, once a faultless start has brought the motor up to speed.
fn broken_by(play: impl FnOnce(&mut Bench<'_>)) -> Vec<u8> {
    let stations = [0, 1].map(|index| Station::plain(FIRST_ADDRESS + index, Card::Delta, "delta-vfd-b"));
    let plant = Plant::plain(stations.into());
    let station = &plant.stations[0];
    let drives: Vec<_> = plant.stations.iter().map(Station::drive).collect();
    let mut referee = Referee::new(&plant, &drives);
    referee.gateway_starts();
    (0..2).for_each(|index| referee.take_polls(index, [STATUS].into_iter()));
    let outputs = Words { pzd: [0x0012, 3000, 0, 0], ..Words::default() };
    let mut bench =
        Bench { plant: &plant, referee, drives, now: 0, count_bit: 0, outputs, inputs: Words::default() };

    bench.poll(1);
    bench.call(Some(sap::SET_PRM), plc::parameters(&plant, station, plc::LOCK, 0x08DB), &[]);
    bench.call(Some(sap::CHK_CFG), station.identifiers.to_vec(), &[]);
    bench.write(0x2001, 3000);
    bench.write(0x2000, 0x0012);
    bench.poll(5000);
    play(&mut bench);
    let mut guarantees: Vec<_> =
        bench.referee.outcome().violations.iter().map(|violation| violation.guarantee).collect();
    guarantees.dedup();
    guarantees
}

#[test]
fn a_stop_is_in_time_or_late() {
    // A time-out and two rounds are 385 ms here.
    for (delay, broken) in [(330, &[][..]), (420, &[1])] {
        let play = |bench: &mut Bench<'_>| {
            bench.outputs.pzd[0] = 0x0001;
            bench.poll(delay);
            bench.write(0x2000, 0x0001);
            bench.poll(5000);
        };
        assert_eq!(broken_by(play), broken, "{delay} ms");
    }
}

#[test]
fn a_start_at_a_stored_setpoint_is_a_surprise() {
    let play = |bench: &mut Bench<'_>| {
        let reboot = Upset::Reboot { time: 500 * MS, stored_setpoint: 5000 };
        reboot.befall(&mut bench.drives[0], bench.now);
        bench.referee.upset(0, reboot, &bench.drives[0]);
        (0..20).for_each(|_| _ = bench.ask(1, STATUS));
        bench.write(0x2000, 0x0012);
    };
    assert_eq!(broken_by(play), [2]);
}

#[test]
fn a_stop_without_a_reason_is_a_surprise() {
    assert_eq!(broken_by(|bench| bench.write(0x2000, 0x0001)), [3]);
}

#[test]
fn a_setpoint_has_to_arrive() {
    let play = |bench: &mut Bench<'_>| {
        bench.outputs.pzd[1] = 1000;
        // Repeating the old one is no progress.
        for _ in 0..6 {
            bench.write(0x2001, 3000);
            bench.poll(500);
        }
    };
    assert_eq!(broken_by(play), [4]);
}

#[test]
fn inputs_have_to_be_the_drives_and_recent() {
    let invent = |bench: &mut Bench<'_>| {
        bench.inputs.pzd[1] = 1234;
        bench.poll(1);
    };
    assert_eq!(broken_by(invent), [5]);
    assert_eq!(broken_by(|bench| (0..100).for_each(|_| _ = bench.ask(1, STATUS))), [5]);
}

#[test]
fn a_parameter_is_written_once() {
    for (times, broken) in [(1, &[][..]), (2, &[6])] {
        let play = |bench: &mut Bench<'_>| {
            bench.outputs.pkw = bench.plant.stations[0].request(0x0109, Some(30));
            (0..times).for_each(|_| bench.write(0x0109, 30));
        };
        assert_eq!(broken_by(play), broken, "{times} times");
    }
}

#[test]
fn a_dead_drive_gets_a_tenth_of_the_line() {
    // Each attempt at it takes 240 ms.
    for (pause, broken) in [(2400, &[][..]), (1800, &[7])] {
        let play = |bench: &mut Bench<'_>| {
            bench.drives[1].set_connected(false);
            bench.referee.upset(1, Upset::CableOut, &bench.drives[1]);
            for _ in 0..50 {
                bench.ask(1, STATUS);
                bench.poll(pause);
            }
        };
        assert_eq!(broken_by(play), broken, "every {pause} ms");
    }
}
