//! The referee: it judges the seven guarantees from the PLC's telegrams, the drives and their motors,
//! and the faults that were injected. It knows nothing of the gateway's insides.

/// Returns a breach of a clause, with what was seen, unless the condition holds.
macro_rules! require {
    ($condition:expr, $clause:expr, $($seen:tt)+) => {
        if !$condition {
            return Err($crate::faults::referee::event::Breach($clause, format!($($seen)+)));
        }
    };
}

// What is known.
mod bounds;
mod clock;
mod drive;
mod event;
mod exchange;
mod inhibit;
mod master;
mod reach;
mod watch;

// The guarantees.
mod inputs_true;
mod neighbours;
mod no_surprise_start;
mod no_surprise_stop;
mod once;
mod outputs_arrive;
mod stop_arrives;

#[cfg(test)]
mod tests;

pub(super) use event::Fate;

use super::manual::Words;
use super::mishap::{Mishap, Upset};
use super::plant::{FIRST_ADDRESS, Plant};
use super::plc::{self, Call};
use super::{MS, Outcome, Tally, Time};
use bounds::Bounds;
use clock::Clock;
use dpgate_core::dp::sap;
use dpgate_core::modbus::Operation;
use dpgate_sim::drive::Drive;
use event::Event;
use exchange::Exchange;
use master::Control;
use neighbours::Neighbours;
use std::time::Duration;
use watch::{Line, Watch};

/// A restart that misses no request takes at least this long.
const SHORTEST_RESTART: Time = 500 * MS;

pub(super) struct Referee<'a> {
    plant: &'a Plant,
    line: Line,
    watches: Vec<Watch<'a>>,
    neighbours: Neighbours,
    exchange: Option<Exchange>,
    /// So many of the coming requests share the line with a second master's.
    crossed: u32,
    /// No master's timer runs out before this.
    master_due: Time,
    tally: Tally,
}

impl<'a> Referee<'a> {
    pub(super) fn new(plant: &'a Plant, drives: &[Drive]) -> Self {
        Self {
            plant,
            line: Line { clock: Clock::new(drives.len()), bounds: Bounds::default(), violations: Vec::new() },
            watches: drives
                .iter()
                .enumerate()
                .map(|(index, drive)| Watch::new(plant, index, drive))
                .collect(),
            neighbours: Neighbours::default(),
            exchange: None,
            crossed: 0,
            master_due: 0,
            tally: Tally::default(),
        }
    }

    /// Each station's [polls](Self::take_polls) have to follow.
    pub(super) fn gateway_starts(&mut self) {
        self.line.bounds = Bounds::new(self.plant);
        self.line.clock.end_stall();
        self.neighbours = Neighbours::new(self.watches.len());
        self.exchange = None;
        self.master_due = 0;
        for watch in &mut self.watches {
            watch.gateway_starts(self.plant, &self.line.clock);
        }
    }

    /// Takes a station's status reads under the mapping in force. They define the refresh time.
    pub(super) fn take_polls(&mut self, index: usize, polls: impl Iterator<Item = Operation>) {
        self.line.bounds.take_polls(self.plant, index, polls);
    }

    pub(super) fn outcome(self) -> Outcome {
        let simulated = Duration::from_micros(self.line.clock.now);
        Outcome { tally: Tally { simulated, ..self.tally }, violations: self.line.violations }
    }

    /// The longest that any guarantee lets a sound drive wait.
    pub(super) fn longest_bound(&self) -> Time {
        self.line.bounds.settle + self.line.bounds.repeat
    }

    /// Whether the master is exchanging data with a station.
    pub(super) fn is_in_use(&self, index: usize) -> bool {
        self.watches[index].master.is_in_use(self.line.clock.now)
    }

    /// Lets time pass, in which requests time out and masters are lost.
    pub(super) fn advance(&mut self, now: Time) {
        while now > self.line.clock.now {
            // A reply at the very deadline is in time.
            let deadline = self.exchange.as_ref().map_or(Time::MAX, |exchange| exchange.deadline + 1);
            let next = now.min(self.master_due).min(deadline).max(self.line.clock.now);
            self.line.clock.advance(next, self.exchange.as_ref().map(Exchange::wait));
            if next >= deadline {
                self.end_exchange(false);
            }
            if next >= self.master_due {
                self.run_masters_timers(next);
            }
        }
    }

    fn run_masters_timers(&mut self, now: Time) {
        self.master_due = Time::MAX;
        for watch in &mut self.watches {
            while watch.master.due_at() <= now {
                let news = watch.master.expire(now);
                watch.tell_news(news, &mut self.line);
            }
            self.master_due = self.master_due.min(watch.master.due_at());
        }
    }

    /// Looks at a drive, and at whether its plugin has failed, at the end of a DP cycle.
    pub(super) fn inspect(&mut self, index: usize, drive: &Drive, plugin_has_failed: bool) {
        let watch = &mut self.watches[index];
        watch.drive.set_motor(drive.motor());
        watch.drive.eeprom_writes = drive.eeprom_writes();
        if plugin_has_failed && watch.master.control != Control::Ended {
            let news = watch.master.end(false);
            watch.tell_news(news, &mut self.line);
        }
        watch.tell(Event::Tick, &mut self.line);
    }

    pub(super) fn mishap(&mut self, mishap: &Mishap) {
        match *mishap {
            Mishap::Stall(time) => {
                self.line.clock.stall(time);
                self.watches.iter_mut().for_each(|watch| watch.master.stall(time));
            }
            Mishap::SecondModbusMaster(..) => self.crossed = 3,
            Mishap::PluginFails(address) => {
                self.watches[usize::from(address - FIRST_ADDRESS)].master.is_doomed = true;
            }
            Mishap::AdapterOut { .. } | Mishap::AdapterIn => {
                let is_out = *mishap != Mishap::AdapterIn;
                for watch in &mut self.watches {
                    watch.tell(Event::Tick, &mut self.line);
                    watch.reach.adapter_out = is_out;
                    watch.tell(Event::Tick, &mut self.line);
                }
            }
            Mishap::DpPortOut | Mishap::Exit => {
                for watch in &mut self.watches {
                    let news = if *mishap == Mishap::Exit {
                        watch.master.end(true)
                    } else {
                        watch.master.disconnect()
                    };
                    watch.tell_news(news, &mut self.line);
                }
            }
            Mishap::Restart => self.tally.restarts += 1,
            _ => {}
        }
    }

    /// `drive` shows the upset's effect.
    pub(super) fn upset(&mut self, index: usize, upset: Upset, drive: &Drive) {
        let watch = &mut self.watches[index];
        let now = self.line.clock.now;
        watch.reach.advance(now, self.line.clock.fair(index));
        match upset {
            Upset::CableOut | Upset::CableIn => watch.reach.cable_out = upset == Upset::CableOut,
            Upset::RefusesAll(code) => watch.reach.refuses_all = code.is_some(),
            Upset::Reboot { time, .. } => {
                watch.reach.go_deaf(now, time);
                watch.drive.read_registers(watch.station, drive);
                watch.drive.is_coasting = true;
                watch.drive.since_unseen_restart = (time < SHORTEST_RESTART).then(Vec::new);
            }
            Upset::Local(is_local) => watch.drive.is_local = is_local,
            _ => {}
        }
        watch.drive.set_motor(drive.motor());
        let is_at_drive =
            matches!(upset, Upset::Reboot { .. } | Upset::Local(_) | Upset::Trip | Upset::StopKey);
        watch.tell(if is_at_drive { Event::Upset } else { Event::Tick }, &mut self.line);
    }
}

/// The DP bus.
impl Referee<'_> {
    pub(super) fn telegram(&mut self, index: usize, call: &Call, reply: &[u8]) {
        self.tally.telegrams += 1;
        let now = self.line.clock.now;
        let watch = &mut self.watches[index];
        if watch.master.is_retry(call, now) {
            return;
        }
        let (function, data) = plc::open(reply);
        let was_lost = watch.master.diagnosis.drive_lost;
        let news = watch.master.take(watch.station, call, data, now);
        self.master_due = self.master_due.min(watch.master.due_at());
        watch.reach.is_reported |= watch.master.diagnosis.drive_lost && !was_lost;
        watch.tell_news(news, &mut self.line);
        if call.sap == Some(sap::SLAVE_DIAG) {
            watch.tell(Event::Diagnosis, &mut self.line);
        } else if call.sap.is_none() && !data.is_empty() && function != plc::DATA_HIGH {
            watch.tell(Event::Inputs(&Words::from_bytes(data)), &mut self.line);
        }
    }

    pub(super) fn global_control(&mut self, command: u8) {
        for watch in &mut self.watches {
            let news = watch.master.global_control(watch.station, command);
            watch.tell_news(news, &mut self.line);
        }
    }
}
