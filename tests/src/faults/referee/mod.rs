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

pub(super) use event::Fate;

use super::manual::{Deed, Words};
use super::mishap::{Mishap, Upset};
use super::plant::{FIRST_ADDRESS, Plant};
use super::plc::{self, Call};
use super::{MS, Outcome, TIMEOUT, Tally, Time};
use bounds::Bounds;
use clock::{Clock, Wait};
use dpgate_core::dp::sap;
use dpgate_core::modbus::{Operation, Request};
use dpgate_sim::drive::{Drive, Motor};
use dpgate_sim::rig::Fault;
use event::{Attempt, Event};
use master::Control;
use neighbours::{Neighbours, Use};
use reach::End;
use std::ops::Range;
use std::time::Duration;
use watch::{Line, Watch};

/// A restart that misses no request takes at least this long.
const SHORTEST_RESTART: Time = 500 * MS;

/// The request that has the line.
struct Exchange {
    attempt: Attempt,
    /// The drives that it is for.
    drives: Range<usize>,
    /// When a sound drive's reply is in, and when the gateway gives up.
    usual_end: Time,
    deadline: Time,
    is_patient: bool,
    reply: Vec<u8>,
    heard: Vec<u8>,
}

pub(super) struct Referee<'a> {
    plant: &'a Plant,
    line: Line,
    watches: Vec<Watch<'a>>,
    neighbours: Neighbours,
    exchange: Option<Exchange>,
    /// So many of the coming requests share the line with a second master's.
    crossed: u32,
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
            tally: Tally::default(),
        }
    }

    /// `polls` are each station's status reads.
    pub(super) fn gateway_starts(&mut self, polls: &[Vec<Operation>]) {
        self.line.bounds = Bounds::new(self.plant, polls);
        self.line.clock.end_stall();
        self.neighbours = Neighbours::new(self.watches.len());
        self.exchange = None;
        for watch in &mut self.watches {
            watch.gateway_starts(self.plant, &self.line.clock);
        }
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
            let master_due =
                self.watches.iter().map(|watch| watch.master.due_at()).min().unwrap_or(Time::MAX);
            // A reply at the very deadline is in time.
            let deadline = self.exchange.as_ref().map_or(Time::MAX, |exchange| exchange.deadline + 1);
            let next = now.min(master_due).min(deadline).max(self.line.clock.now);
            let wait = self.exchange.as_ref().map(|exchange| {
                let is_nobodys = exchange.attempt.is_spoilt || exchange.attempt.is_broadcast;
                Wait { from: exchange.usual_end, drive: (!is_nobodys).then_some(exchange.drives.start) }
            });
            self.line.clock.advance(next, wait);
            if next >= deadline {
                self.end_exchange(false);
            }
            for watch in &mut self.watches {
                while watch.master.due_at() <= next {
                    let news = watch.master.expire(next);
                    watch.tell_news(news, &mut self.line);
                }
            }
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
            Mishap::Stall(time) => self.line.clock.stall(time),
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
                watch.drive.restarted_unseen = time < SHORTEST_RESTART;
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

/// The drive line.
impl Referee<'_> {
    pub(super) fn sent(&mut self, now: Time, request: &Request, fault: Option<&Fault>) {
        self.advance(now);
        self.end_exchange(false);
        let operation = request.operation;
        let (register, write) = match operation {
            Operation::Write(write) | Operation::WriteBlock(write) => (write.register, Some(write)),
            Operation::Read(first, _) => (first, None),
            _ => unreachable!("no simulated drive knows {operation:?}"),
        };
        let index = request.unit.checked_sub(FIRST_ADDRESS).map(usize::from);
        self.tally.requests += 1;
        self.tally.broadcasts += u64::from(index.is_none());

        let is_spoilt =
            self.crossed > 0 || !matches!(fault, None | Some(Fault::Split(_) | Fault::Surround(..)));
        self.crossed = self.crossed.saturating_sub(1);
        let attempt = Attempt {
            began: now,
            register,
            write,
            is_broadcast: index.is_none(),
            is_spoilt,
            fate: Fate::Silent,
        };
        let on_wire =
            now + self.plant.wiring.wire.time(operation.request_len() + operation.reply_len()).as_micros();
        let usual_end = on_wire + index.map_or(0, |index| self.plant.stations[index].reply_delay);
        let lateness = if let Some(Fault::Delay(delay)) = fault { delay.as_micros() as Time } else { 0 };
        let drives = index.map_or(0..self.watches.len(), |index| index..index + 1);
        for watch in &mut self.watches[drives.clone()] {
            if is_spoilt && index.is_some() {
                watch.reach.miss(now, usual_end + lateness);
            }
            watch.tell(Event::Sent(&attempt), &mut self.line);
        }
        if let (Some(index), Some(write)) = (index, write)
            && self.watches[index].drive.is_news(write)
        {
            self.line.clock.change_until = usual_end + self.line.bounds.gap;
        }
        let patience = request.timeout.as_micros();
        self.exchange = Some(Exchange {
            attempt,
            drives,
            usual_end,
            deadline: on_wire + patience,
            is_patient: patience >= TIMEOUT,
            reply: Vec::new(),
            heard: Vec::new(),
        });
    }

    /// The request has reached a drive, which sends `reply` and whose motor is now so.
    pub(super) fn served(&mut self, now: Time, index: usize, fate: Fate, reply: &[u8], motor: Motor) {
        self.advance(now);
        let exchange = self.exchange.as_mut().expect("a request under way");
        exchange.attempt.fate = fate;
        exchange.reply = reply.to_vec();
        let attempt = &exchange.attempt;
        let watch = &mut self.watches[index];
        let before = watch.drive.motor;
        if watch.reach.cannot_hear(now) && !attempt.is_broadcast {
            watch.drive.restarted_unseen = false;
        }
        if let Some(write) = attempt.write.filter(|_| fate == Fate::Done) {
            let deaf_for = watch.drive.carry_out(watch.station, write);
            if deaf_for > 0 {
                watch.reach.go_deaf(now, deaf_for);
                self.line.clock.restart(index, deaf_for);
            }
        }
        watch.drive.set_motor(motor);
        self.tally.starts += u64::from(motor.commanded_to_run && !before.commanded_to_run);
        self.tally.stops += u64::from(before.commanded_to_run && !motor.commanded_to_run);
        let values =
            if attempt.write.is_none() && fate == Fate::Done { &reply[3..reply.len() - 2] } else { &[] };
        watch.tell(Event::Served { attempt, before, values }, &mut self.line);
    }

    /// These bytes reach the gateway.
    pub(super) fn heard(&mut self, now: Time, bytes: &[u8]) {
        self.advance(now);
        let Some(Exchange { reply, heard, drives, .. }) = &mut self.exchange else { return };
        heard.extend(bytes);
        let is_answer = !reply.is_empty() && heard.windows(reply.len()).any(|window| window == reply);
        if is_answer && !self.watches[drives.start].reach.adapter_out {
            self.end_exchange(true);
        }
    }

    fn end_exchange(&mut self, is_heard: bool) {
        let Some(Exchange { attempt, drives, is_patient, heard, .. }) = self.exchange.take() else { return };
        let now = self.line.clock.now;
        if attempt.is_broadcast {
            return;
        }
        let drive = drives.start;
        let time = self.line.clock.worked_since(attempt.began);
        let end = match is_heard {
            // A reply beside a second master's frames need not be believed.
            true if self.crossed == 0 || !attempt.is_spoilt => End::Answered,
            false if is_patient && heard.is_empty() && time >= TIMEOUT && attempt.fate == Fate::Silent => {
                End::Silence
            }
            _ => End::Other,
        };
        let has_sound_neighbour = self
            .watches
            .iter()
            .any(|other| other.reach.is_sound(now) && other.station.address != drive as u8 + FIRST_ADDRESS);
        let watch = &mut self.watches[drive];
        if is_heard {
            self.line.bounds.hear(drive);
        }
        let is_outage = watch.reach.end(watch.station, &attempt, end, now, self.line.clock.fair(drive));
        watch.tell(Event::Ended { attempt: &attempt, answered: end == End::Answered }, &mut self.line);
        if is_outage {
            self.tally.outages += 1;
            watch.tell(Event::Outage, &mut self.line);
        }
        let used = Use {
            drive,
            attempt: &attempt,
            time: time + self.line.bounds.gap,
            is_stop: attempt
                .write
                .is_some_and(|write| matches!(watch.station.family.deed(write), Deed::Stop | Deed::Coast)),
            is_gone: watch.reach.is_out(now),
            has_sound_neighbour,
        };
        if let Err(breach) = self.neighbours.see(&used) {
            self.line.record(7, watch.station.address, breach);
        }
    }
}
