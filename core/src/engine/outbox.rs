//! What the drive's registers should hold, and which write comes next.
//!
//! The slots say what the outputs are now, and the queue keeps the order in which commands came.

use super::command::{Command, Kind};
use super::facts::Facts;
use super::latch::Latch;
use super::queue::{Entry, Fate, Origin, Queue, Stamp};
use super::releases::Releases;
use super::setbacks::{Setbacks, Verdict};
use super::slot::{Delivery, Slot};
use crate::event::Event;
use crate::plugin::Writes;
use crate::profile::{Action, Write};
use crate::time::{Duration, Instant};
use heapless::Vec;

/// The least time between two writes of an unchanged output.
const REPEAT_AFTER: Duration = Duration::from_millis(500);

/// One request's worth of the outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Output {
    /// A slot's value.
    Value(Write),
    /// A read of a register whose value is [unsure](Delivery::Unsure).
    Check(u16),
    /// The latched bits that this command relies on.
    Latched(Write, Entry),
    /// The next write of this command.
    Step(Write, Entry),
}

/// Which commands may leave the outbox.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gate {
    /// No master is obeyed.
    Stops,
    /// The drive refuses its stop.
    AllButStarts,
    All,
}

impl Gate {
    fn passes(self, kind: Kind) -> bool {
        match kind {
            Kind::Stop(_) | Kind::Release => true,
            Kind::Start => self == Self::All,
            Kind::Other | Kind::Reset => self != Self::Stops,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Outbox {
    /// The plugin's last answer.
    named: Vec<Write, { Writes::CAPACITY }>,
    slots: Vec<Slot, { Writes::CAPACITY }>,
    queue: Queue,
    latch: Latch,
    stamp: Stamp,
    /// When the drive may last have restarted unseen.
    restarted: Stamp,
    releases: Releases,
}

/// What goes in.
impl Outbox {
    fn next_stamp(&mut self) -> Stamp {
        self.stamp += 1;
        self.stamp
    }

    fn slot(&mut self, register: u16) -> Option<&mut Slot> {
        self.slots.iter_mut().find(|slot| slot.write.register == register)
    }

    /// Takes the plugin's wishes. Follow it with [`queue_due`](Self::queue_due).
    pub(super) fn update(&mut self, writes: &[Write], facts: &Facts) {
        if writes == self.named.as_slice() {
            return;
        }
        let before = core::mem::replace(&mut self.named, Vec::from_slice(writes).unwrap_or_default());
        self.slots.retain(|slot| writes.iter().any(|write| write.register == slot.write.register));
        let mut commands_changed = false;
        for (index, &write) in writes.iter().enumerate() {
            let same_register = |other: &&Write| other.register == write.register;
            if writes.iter().skip(index + 1).any(|other| same_register(&other)) {
                continue;
            }
            let is_same_sequence =
                || before.iter().filter(same_register).eq(writes.iter().filter(same_register));
            match self.slot(write.register) {
                Some(slot) if slot.write == write && (slot.is_setpoint() || is_same_sequence()) => continue,
                Some(slot) => slot.change_to(write),
                None => drop(self.slots.push(Slot::new(write, facts))),
            }
            commands_changed |= self.slot(write.register).is_some_and(|slot| !slot.is_setpoint());
        }
        if commands_changed {
            for (command, _) in commands(writes, facts) {
                if let Some(slot) = self.slot(command.last.register).filter(|slot| !slot.is_setpoint()) {
                    slot.classify(&command, facts);
                }
            }
        }
    }

    /// Queues the commands that are due and may pass the gate.
    pub(super) fn queue_due(&mut self, gate: Gate, facts: &Facts) {
        let gate = if gate == Gate::All && self.blocks_starts(facts) { Gate::AllButStarts } else { gate };
        if gate != Gate::All {
            // A start that waited here would come as a surprise later. If the outputs still hold it
            // by then, its slot brings it back.
            self.queue.keep(|entry| entry.command.kind != Kind::Start);
        }
        if self.slots.iter().any(|slot| slot.delivery == Delivery::StopDue) {
            self.push_stop(facts);
        }
        for slot in &mut self.slots {
            if slot.delivery == Delivery::StopDue {
                slot.delivery = Delivery::Spent;
            }
            if slot.delivery == Delivery::Queued && !self.queue.ends_with(slot.write, slot.once) {
                slot.delivery = Delivery::Due;
            }
            if slot.delivery == Delivery::Due
                && gate == Gate::AllButStarts
                && slot.starts()
                && facts.starts_once
            {
                slot.delivery = Delivery::Spent;
            }
        }
        let is_due = |slot: &&Slot| {
            slot.delivery == Delivery::Due && slot.kind.is_some_and(|kind| slot.is_new || gate.passes(kind))
        };
        let due: Vec<Slot, { Writes::CAPACITY }> = self.slots.iter().filter(is_due).copied().collect();
        if due.is_empty() {
            return;
        }
        for (command, writes) in commands(&self.named.clone(), facts) {
            let is_written = |slot: &&Slot| writes.iter().any(|write| write.register == slot.write.register);
            if let Some(slot) = due.iter().rfind(is_written) {
                self.queue_for(slot, command, writes, gate, facts);
            }
        }
    }

    /// Queues one command, which consists of these writes, on account of a slot that is due.
    fn queue_for(&mut self, due: &Slot, mut command: Command, writes: &[Write], gate: Gate, facts: &Facts) {
        // Words that lead up to a start, such as "ready", go with it and are cancelled with it.
        if due.starts() && !command.once {
            command.kind = Kind::Start;
        }
        if due.is_new && command.hides_stop(facts) {
            self.push_stop(facts);
        }
        let passes = gate.passes(command.kind);
        if passes {
            let setbacks = if due.is_new { Setbacks::default() } else { due.setbacks };
            self.push(command, Origin::Outputs, setbacks, facts);
        }
        if passes || !command.once {
            self.latch.want(command.last, facts);
        }
        for slot in self.slots.iter_mut().filter(|slot| !slot.is_setpoint() && writes.contains(&slot.write)) {
            slot.is_new = false;
            if passes {
                // An action's other registers are written with its last one, and never alone.
                let is_last = slot.write.register == command.last.register;
                slot.delivery = if is_last { Delivery::Queued } else { Delivery::Spent };
            }
        }
    }

    fn push(&mut self, command: Command, origin: Origin, setbacks: Setbacks, facts: &Facts) {
        let needs_latch = command.kind == Kind::Start || command.once;
        let relies_on = if needs_latch { self.latch.relied_on_by(command.last, facts) } else { 0 };
        let stamp = self.next_stamp();
        self.queue.push(Entry { command, stamp, origin, relies_on, fate: Fate::Open, step: 0, setbacks });
    }

    /// Queues a PKW write to a control register, if it may pass the gate. It is a command like any
    /// other, but for having only one attempt unless it is a stop.
    pub(super) fn push_parameter(&mut self, write: Write, gate: Gate, facts: &Facts) -> Command {
        let stop = Command::action(Action::Stop, facts).filter(|stop| stop.writes == 1 && stop.last == write);
        let mut command = stop.unwrap_or(Command::word(write, facts));
        if command.hides_stop(facts) {
            self.push_stop(facts);
        }
        command.once = command.firmness().is_none();
        if gate.passes(command.kind) {
            self.push(command, Origin::Pkw, Setbacks::default(), facts);
        }
        command
    }

    pub(super) fn push_stop(&mut self, facts: &Facts) {
        if let Some(stop) = Command::action(Action::Stop, facts) {
            self.push(stop, Origin::Gateway, Setbacks::default(), facts);
        }
    }

    /// Queues the writes that switch off what has been switched on, or with `all`, what may have been.
    pub(super) fn push_releases(&mut self, all: bool, facts: &Facts) {
        self.releases.owe(all, facts);
        for write in self.releases.owed(facts) {
            self.push_release(write, Setbacks::default(), facts);
        }
    }

    fn push_release(&mut self, write: Write, setbacks: Setbacks, facts: &Facts) {
        self.push(Command::plain(write, Kind::Release), Origin::Gateway, setbacks, facts);
    }

    /// The outputs no longer count. What waits is dropped, but for what switches off, and for resets
    /// if the drive is there to take them.
    pub(super) fn close(&mut self, keep_resets: bool) {
        let least = if keep_resets { Kind::Reset } else { Kind::Release };
        self.queue.keep(|entry| !entry.is_repeat() && entry.command.kind >= least);
        for slot in &mut self.slots {
            slot.setbacks = Setbacks::default();
            slot.waiting_since = None;
        }
    }

    /// Even a one-shot command is new when it comes again.
    pub(super) fn forget_commands(&mut self) {
        self.named.clear();
    }

    /// The outputs count again, or anew.
    pub(super) fn rewrite_all(&mut self) {
        self.suspect_restart();
        self.slots.iter_mut().for_each(Slot::rewrite);
    }

    /// The drive may have restarted, so the next start needs its setpoints and modes first.
    pub(super) fn suspect_restart(&mut self) {
        self.restarted = self.next_stamp();
        self.latch.forget_drive();
    }

    /// The drive may no longer hold these outputs, so they are repeated without delay.
    pub(super) fn repeat_now(&mut self, which: fn(&Slot) -> bool, facts: &Facts) {
        for index in 0..self.slots.len() {
            let slot = &self.slots[index];
            if which(slot) && slot.delivery == Delivery::Held && slot.volatile && !slot.once {
                self.repeat_output(slot.write.register, facts);
            }
        }
    }

    /// Does what [`next_repeat`](Self::next_repeat) has offered.
    pub(super) fn repeat(&mut self, write: Write, facts: &Facts) {
        if self.releases.next(facts) == Some(write) {
            self.push_release(write, self.releases.setbacks, facts);
        } else {
            self.repeat_output(write.register, facts);
        }
    }

    fn repeat_output(&mut self, register: u16, facts: &Facts) {
        let Some(slot) = self.slot(register) else { return };
        let taken_or_stop = |kind: &Kind| slot.delivery == Delivery::Held || matches!(kind, Kind::Stop(_));
        let Some(kind) = slot.kind.filter(taken_or_stop) else {
            slot.delivery = Delivery::Due;
            return;
        };
        slot.delivery = Delivery::Queued;
        let Slot { write, setbacks, .. } = *slot;
        // An action is repeated whole, unless that would wear an EEPROM or take a running drive back
        // through its earlier states.
        let is_harmless = |step: &Write| {
            if step.register == register {
                *step == write || kind != Kind::Start
            } else {
                self.is_volatile(step.register)
            }
        };
        let whole = commands(&self.named, facts)
            .filter(|(command, writes)| command.last == write && writes.iter().all(is_harmless))
            .last();
        let command = whole.map_or(Command::plain(write, kind), |(command, _)| command);
        self.push(command, Origin::Repeat, setbacks, facts);
    }

    fn is_volatile(&self, register: u16) -> bool {
        self.slots.iter().any(|slot| slot.write.register == register && slot.volatile)
    }
}

/// What comes out.
impl Outbox {
    /// The next request, given the stop that is owed and goes its own way, and a register to put `first`.
    /// With it, whether it leads up to another, which should follow before any neighbour's turn.
    pub(super) fn next(
        &self,
        gate: Gate,
        owed: Option<Command>,
        first: Option<u16>,
        facts: &Facts,
    ) -> Option<(Output, bool)> {
        let slots = || self.slots.iter().filter(|_| gate != Gate::Stops);
        let overwritten = slots().find(|slot| Some(slot.write.register) == first && is_pending(slot));
        if let Some(slot) = overwritten {
            return Some((output_of(slot), false));
        }
        let Some(entry) = self.queue.first(owed) else {
            let oldest = slots().filter(|slot| is_pending(slot)).min_by_key(|slot| slot.tried_at)?;
            return Some((output_of(oldest), false));
        };
        let command = entry.command;
        if entry.step == 0 && command.kind < Kind::Release {
            // One write of each is enough, or a ramp would keep the command waiting.
            let is_new = |slot: &Slot| is_pending(slot) && slot.written < entry.stamp.max(self.restarted);
            let may_be_lost = |slot: &Slot| {
                let is_mode = slot.kind.is_none_or(|kind| kind == Kind::Other);
                let is_held = slot.delivery == Delivery::Held && slot.volatile && !slot.once;
                command.kind == Kind::Start && is_mode && is_held && slot.written < self.restarted
            };
            let mut others = slots().filter(|slot| slot.write.register != command.last.register);
            if let Some(slot) = others.find(|slot| is_new(slot) || may_be_lost(slot)) {
                return Some((output_of(slot), true));
            }
            // The repeat of a mode may have been queued behind the start.
            let mode = self.queue.iter().find(|other| other.is_repeat() && other.command.kind == Kind::Other);
            if let Some(&mode) = mode.filter(|_| command.kind == Kind::Start) {
                return Some((Output::Step(mode.command.last, mode), true));
            }
            if !self.latch.drive_holds(entry.relies_on, facts) {
                let write = Write { register: command.last.register, value: entry.relies_on };
                return Some((Output::Latched(write, entry), true));
            }
        }
        Some((Output::Step(command.step(entry.step, facts), entry), entry.step + 1 < command.writes))
    }

    /// The unchanged output or failed release that is next to be repeated, and when. One that the drive has refused for
    /// long is `chronic`. A refused write wears nothing, so it need not be volatile.
    pub(super) fn next_repeat(&self, gate: Gate, chronic: bool, facts: &Facts) -> Option<(Instant, Write)> {
        let may_start = gate == Gate::All && !self.blocks_starts(facts);
        let repeatable = |slot: &&Slot| {
            let wants =
                slot.delivery == Delivery::Failed || (slot.delivery == Delivery::Held && slot.volatile);
            wants && !slot.once && slot.setbacks.is_chronic() == chronic && (may_start || !slot.starts())
        };
        let slots = self.slots.iter().filter(|_| gate != Gate::Stops);
        let release = self.releases.next(facts).filter(|_| self.releases.setbacks.is_chronic() == chronic);
        let release = release.map(|write| (self.releases.tried_at, write));
        let outputs = slots.filter(repeatable).map(|slot| (slot.tried_at, slot.write));
        let (tried_at, write) = outputs.chain(release).min_by_key(|&(tried_at, _)| tried_at)?;
        Some((tried_at + REPEAT_AFTER, write))
    }

    /// A start needs its setpoints and modes. A card goes on without one that the drive has refused.
    fn blocks_starts(&self, facts: &Facts) -> bool {
        self.slots.iter().any(|slot| match (slot.delivery, slot.kind) {
            (Delivery::Failed, Some(Kind::Start)) => false,
            (Delivery::Failed, Some(Kind::Stop(_))) => true,
            (Delivery::Failed, _) => {
                let is_speed = facts.setpoint.is_some_and(|scaled| scaled.register == slot.write.register);
                slot.setbacks.is_stuck() || (facts.starts_once && is_speed)
            }
            _ => false,
        })
    }

    pub(super) fn firmest_stop(&self) -> Option<Command> {
        self.queue.firmest_stop()
    }

    pub(super) fn alternative_to(&self, stop: Command) -> Option<Command> {
        self.queue.alternative_to(stop)
    }

    pub(super) fn holds(&self, command: Command) -> bool {
        self.queue.iter().any(|entry| entry.command == command)
    }

    /// Some command waits, other than the stop that is owed.
    pub(super) fn has_commands(&self, owed: Option<Command>) -> bool {
        self.queue.first(owed).is_some()
    }

    /// The register's output is on its way to the drive.
    pub(super) fn is_sending(&self, register: u16) -> bool {
        self.slots.iter().any(|slot| slot.write.register == register && is_on_its_way(slot))
    }

    /// Since when the output that has waited longest has.
    pub(super) fn waiting_since(&mut self, now: Instant) -> Option<Instant> {
        for slot in &mut self.slots {
            slot.waiting_since = is_on_its_way(slot).then(|| slot.waiting_since.unwrap_or(now));
        }
        self.slots.iter().filter_map(|slot| slot.waiting_since).min()
    }

    /// A stop or a release waits.
    pub(super) fn is_switching_off(&self) -> bool {
        self.queue.iter().any(|entry| !entry.is_repeat() && entry.command.kind >= Kind::Release)
    }

    pub(super) fn names_start(&self) -> bool {
        self.slots.iter().any(Slot::starts)
            || self.queue.iter().any(|entry| entry.command.kind == Kind::Start)
    }

    /// A start waits that the drive has not had before.
    pub(super) fn has_new_start(&self) -> bool {
        self.queue.iter().any(|entry| !entry.is_repeat() && entry.command.kind == Kind::Start)
    }

    pub(super) fn has_given_up_start(&self, facts: &Facts) -> bool {
        facts.starts_once && self.slots.iter().any(|slot| slot.starts() && slot.delivery == Delivery::Spent)
    }

    pub(super) fn wanted(&self, register: u16) -> Option<u16> {
        self.slots
            .iter()
            .map(|slot| slot.write)
            .find(|write| write.register == register)
            .map(|write| write.value)
    }

    /// Every write has been answered, and none was refused.
    pub(super) fn is_settled(&self) -> bool {
        let is_done =
            |slot: &Slot| matches!(slot.delivery, Delivery::Held | Delivery::Queued | Delivery::Spent);
        self.queue.iter().all(|entry| entry.is_repeat()) && self.slots.iter().all(is_done)
    }

    /// The exception with which the drive refuses some output.
    pub(super) fn problem(&self) -> Option<u8> {
        self.slots.iter().find_map(|slot| slot.setbacks.problem())
    }
}

/// What came of it.
impl Outbox {
    /// Notes that a write is sent, wherever it comes from.
    pub(super) fn begin(&mut self, write: Write, now: Instant, facts: &Facts) -> Stamp {
        if let Some(slot) = self.slot(write.register) {
            slot.tried_at = now;
            if slot.write == write && slot.once && facts.effect(write).once {
                slot.delivery = Delivery::Spent;
            }
        }
        self.releases.begin(write, facts);
        self.next_stamp()
    }

    /// Notes the end of any write that was sent at `stamp`. Unless it `is_own` to its register's slot,
    /// it may have overwritten an output, which is then due.
    pub(super) fn note_write(
        &mut self,
        write: Write,
        verdict: Verdict,
        stamp: Stamp,
        is_own: bool,
        gate: Gate,
        facts: &Facts,
    ) {
        if verdict == Verdict::Done {
            self.latch.written(write, facts);
        }
        let Some(slot) = self.slot(write.register) else { return };
        if verdict == Verdict::Done && (slot.write == write || is_own) {
            slot.written = stamp;
            slot.waiting_since = None;
        }
        if verdict == Verdict::Busy && slot.write == write && slot.delivery == Delivery::Spent {
            slot.delivery = Delivery::Queued;
        }
        // A stop in the place of another leaves the drive as the outputs want it.
        let stays_stopped = slot.stands_for_stop() && facts.effect(write).stop;
        if !is_own && slot.write != write && verdict.may_have_acted() && !stays_stopped {
            slot.overwrite(gate != Gate::Stops);
        }
    }

    /// Takes the end of a request from [`next`](Self::next). Returns what is worth telling.
    pub(super) fn finish(
        &mut self,
        output: Output,
        verdict: Verdict,
        value: Option<u16>,
        now: Instant,
        facts: &Facts,
    ) -> Option<Event> {
        if let Output::Value(write) | Output::Step(write, _) = output {
            self.releases.finish(write, verdict, now, facts);
        }
        match output {
            Output::Value(write) => {
                let code = self.slot(write.register)?.finish_write(write, verdict, now)?;
                Some(Event::WriteRefused(write, code))
            }
            Output::Check(register) => {
                self.slot(register)?.finish_check(value, verdict, now);
                None
            }
            Output::Latched(_, _) if verdict == Verdict::Done => None,
            Output::Latched(write, entry) => self.retry_or_drop(write, entry, verdict, now),
            Output::Step(write, entry) => {
                let is_once = entry.command.once && (entry.command.writes == 1 || facts.effect(write).once);
                let is_unconfirmed = is_once && verdict != Verdict::Done && verdict.may_have_acted();
                if verdict != Verdict::Done && !is_unconfirmed {
                    return self.retry_or_drop(write, entry, verdict, now);
                }
                if entry.step + 1 < entry.command.writes {
                    self.queue.get_mut(entry.stamp)?.step += 1;
                } else {
                    let mut setbacks = Setbacks::default();
                    if is_unconfirmed {
                        setbacks.give_up();
                    }
                    self.conclude(entry, setbacks);
                    if entry.origin == Origin::Pkw {
                        self.latch_parameter(write, facts);
                    }
                }
                is_unconfirmed.then_some(Event::Unconfirmed(write))
            }
        }
    }

    /// What PKW has latched counts for the starts behind it, unless a later word latches something else.
    fn latch_parameter(&mut self, write: Write, facts: &Facts) {
        if !self.queue.iter().any(|entry| Latch::is_set_by(entry.command.last, facts)) {
            self.latch.want(write, facts);
            for entry in self.queue.iter_mut().filter(|entry| entry.command.kind == Kind::Start) {
                entry.relies_on = self.latch.relied_on_by(entry.command.last, facts);
            }
        }
    }

    fn retry_or_drop(&mut self, write: Write, entry: Entry, verdict: Verdict, now: Instant) -> Option<Event> {
        let mut setbacks = entry.setbacks;
        setbacks.note(verdict, now);
        let Some(code) = setbacks.problem() else {
            self.queue.get_mut(entry.stamp)?.setbacks = setbacks;
            return None;
        };
        let shown = self.slot(entry.command.last.register).and_then(|slot| slot.setbacks.problem());
        let known = entry.setbacks.problem().or(shown);
        self.conclude(entry, setbacks);
        (known != Some(code) && entry.origin != Origin::Pkw).then_some(Event::WriteRefused(write, code))
    }

    /// A command leaves the queue: taken, unless these setbacks have a problem.
    fn conclude(&mut self, entry: Entry, setbacks: Setbacks) {
        self.queue.remove(entry.stamp);
        if matches!(entry.origin, Origin::Outputs | Origin::Repeat) {
            self.tell_slot(entry.command.last, entry.stamp, setbacks);
        }
    }

    /// The owed stop has been taken.
    pub(super) fn stop_taken(&mut self, stop: Command, facts: &Facts) {
        if let Some(entry) = self.queue.find(stop) {
            self.queue.settle(entry);
            if entry.origin == Origin::Pkw {
                self.latch_parameter(stop.last, facts);
            }
            self.tell_slot_of_stop(stop, Setbacks::default());
        }
    }

    /// The drive will not take this wording of a stop, so the profile's goes before it.
    pub(super) fn stop_refused(&mut self, stop: Command, setbacks: Setbacks, facts: &Facts) {
        let Some(entry) = self.queue.find(stop) else { return };
        if entry.fate == Fate::Refused {
            self.queue.remove(entry.stamp);
            return self.tell_slot_of_stop(stop, setbacks);
        }
        if !self.queue.has_open_stop() {
            self.queue.remove(entry.stamp);
            self.push_stop(facts);
            self.push(stop, entry.origin, Setbacks::default(), facts);
        }
        if let Some(entry) = self.queue.find(stop).and_then(|entry| self.queue.get_mut(entry.stamp)) {
            entry.fate = Fate::Refused;
        }
    }

    fn tell_slot_of_stop(&mut self, stop: Command, setbacks: Setbacks) {
        if self.wanted(stop.last.register) == Some(stop.last.value) && !self.holds(stop) {
            self.tell_slot(stop.last, Stamp::MAX, setbacks);
        }
    }

    fn tell_slot(&mut self, write: Write, stamp: Stamp, setbacks: Setbacks) {
        let is_newest = self.queue.newest_for(write.register).is_none_or(|entry| entry.stamp < stamp);
        let Some(slot) = self.slot(write.register) else { return };
        slot.setbacks = setbacks;
        if is_newest && slot.write == write {
            slot.delivery = match setbacks.problem() {
                None => Delivery::Held,
                Some(_) if slot.once => Delivery::Spent,
                Some(_) => Delivery::Failed,
            };
        }
    }
}

/// A setpoint that has to be written, or read back.
fn is_pending(slot: &Slot) -> bool {
    slot.is_setpoint() && matches!(slot.delivery, Delivery::Due | Delivery::Unsure { .. })
}

fn is_on_its_way(slot: &Slot) -> bool {
    is_pending(slot) || slot.delivery == Delivery::Queued
}

fn output_of(slot: &Slot) -> Output {
    match slot.delivery {
        Delivery::Unsure { .. } => Output::Check(slot.write.register),
        _ => Output::Value(slot.write),
    }
}

/// The plugin's writes as commands, each with its own writes. A setpoint is one word like any other.
fn commands<'a>(mut writes: &'a [Write], facts: &'a Facts) -> impl Iterator<Item = (Command, &'a [Write])> {
    core::iter::from_fn(move || {
        let command = Command::first_of(writes, facts)?;
        let (own, rest) = writes.split_at_checked(command.writes.into())?;
        writes = rest;
        Some((command, own))
    })
}
