//! Every sequence of a few events, on one station whose motor runs.

use super::MS;
use super::manual::Words;
use super::mishap::{Mishap, Upset};
use super::plant::{Card, FIRST_ADDRESS, Plant, Station};
use super::plc::Halt;
use super::world::World;
use std::time::Duration;

/// Each lasts one DP cycle, unless it says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Run,
    /// With another setpoint.
    Reverse,
    Stop,
    /// A coast, or on a Delta the external fault.
    FirmStop,
    Reset,
    ParameterWrite,
    /// The PLC goes to STOP, or back to RUN.
    ClearOrRun,
    /// For longer than its watchdog.
    MasterAway,
    /// The drive's cable is pulled, or put back.
    Cable,
    Reboot,
    Trip,
    StopKey,
    /// Nothing happens, for long enough to lose a drive.
    Pause,
}

const STEPS: [Step; 13] = {
    use Step::*;
    [
        Run,
        Reverse,
        Stop,
        FirmStop,
        Reset,
        ParameterWrite,
        ClearOrRun,
        MasterAway,
        Cable,
        Reboot,
        Trip,
        StopKey,
        Pause,
    ]
};

/// How many sequences of this length there are, for all plugins together.
pub fn sequences(depth: u32) -> u64 {
    Card::ALL.len() as u64 * (STEPS.len() as u64).pow(depth)
}

/// The plant and the steps of one sequence.
pub(super) fn sequence(depth: u32, number: u64) -> (Plant, Vec<Step>) {
    let cards = Card::ALL.len() as u64;
    let kinds = STEPS.len() as u64;
    let card = Card::ALL[(number % cards) as usize];
    let steps = (0..depth).map(|place| STEPS[(number / cards / kinds.pow(place) % kinds) as usize]).collect();
    let model = match card {
        Card::Shihlin => "shihlin-pd301",
        Card::Hd1 => "imo-hd1",
        Card::Delta | Card::Profidrive => "delta-vfd-b",
    };
    let mut station = Station::plain(FIRST_ADDRESS, card, model);
    if card == Card::Shihlin {
        station.map_shihlin_reset();
    }
    let mut plant = Plant::plain(vec![station]);
    plant.wiring.poll_period = Duration::from_millis(250);
    (plant, steps)
}

pub(super) fn run(world: &mut World<'_>, plant: &Plant, steps: &[Step]) {
    let station = &plant.stations[0];
    let drive = |upset| Mishap::Drive(station.address, upset);
    command(&mut world.plcs[0].words, station, Step::Stop);
    world.run_for(800 * MS);
    command(&mut world.plcs[0].words, station, Step::Run);
    world.run_for(500 * MS);

    let mut is_cleared = false;
    let mut is_unplugged = false;
    for (&step, serial) in steps.iter().zip(10..) {
        match step {
            Step::ParameterWrite => {
                world.plcs[0].words.pkw = station.request(station.settings[1], Some(serial))
            }
            Step::ClearOrRun => {
                is_cleared = !is_cleared;
                world.suffer(if is_cleared { Mishap::PlcStop(Halt::Clear) } else { Mishap::PlcRun });
            }
            Step::MasterAway => {
                world.suffer(Mishap::MasterAway(station.address, 400 * MS));
                // Time for the start-up too, so that the next event finds outputs flowing.
                world.run_for(900 * MS);
            }
            Step::Cable => {
                is_unplugged = !is_unplugged;
                world.suffer(drive(if is_unplugged { Upset::CableOut } else { Upset::CableIn }));
            }
            Step::Reboot => world.suffer(drive(Upset::Reboot { time: 500 * MS, stored_setpoint: 5000 })),
            Step::Trip => world.suffer(drive(Upset::Trip)),
            Step::StopKey => world.suffer(drive(Upset::StopKey)),
            Step::Pause => world.run_for(1000 * MS),
            _ => command(&mut world.plcs[0].words, station, step),
        }
        world.cycle();
    }
    // Whatever is still owed has to arrive once the drive can hear.
    world.suffer(drive(Upset::CableIn));
    world.run_for(world.longest_bound() + 200 * MS);
}

fn command(words: &mut Words, station: &Station, step: Step) {
    let [run, reverse, stop, firm_stop, reset] = match station.card {
        Card::Delta => [[0x12, 0], [0x22, 0], [1, 0], [words.pzd[0], 1], [words.pzd[0], 2]],
        Card::Shihlin => [[2, 0], [4, 0], [0, 0], [0x80, 0], [words.pzd[0], 0x9696]],
        Card::Hd1 => [[0x101, 1], [0x102, 0], [0x105, 0], [0x106, 0], [0x107, 0]],
        Card::Profidrive => [[0x47F, 0], [0x47F, 0], [0x47E, 0], [0x47C, 0], [0x4FE, 0]],
    };
    let [first, third] = match step {
        Step::Run => run,
        Step::Reverse => reverse,
        Step::Stop => stop,
        Step::FirmStop => firm_stop,
        _ => reset,
    };
    words.pzd[0] = first;
    words.pzd[2] = third;
    match step {
        Step::Run => words.pzd[1] = 3000,
        Step::Reverse if station.card == Card::Profidrive => words.pzd[1] = 1000u16.wrapping_neg(),
        Step::Reverse => words.pzd[1] = 1000,
        _ => {}
    }
}
