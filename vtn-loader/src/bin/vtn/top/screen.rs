//! The full-screen view.

use std::{
    cmp::Reverse,
    time::{Duration, Instant},
};

use anyhow::Result;
use ratatui::{
    DefaultTerminal, Frame,
    crossterm::event::{self, Event, KeyCode, KeyModifiers},
    layout::{Constraint, Layout},
    style::{Color, Style, Stylize},
    text::{Line, Span},
    widgets::{Row, Table},
};
use vtn_model::Escaped;

use super::rates::{Meter, Queue, Rates, scaled};
use crate::{
    interrupt::Interrupt,
    output::{joined, maybe},
    stats::fast_share,
};

/// How soon the first rates are shown, and a signal is noticed.
const TICK: Duration = Duration::from_millis(200);
const BAR: usize = 10;
/// The width of terminal from which each column is shown, so that the names keep their room.
const SHOWN_FROM: [u16; 9] = [0, 0, 0, 0, 76, 62, 70, 0, 44];
const ORDERS: [&str; 3] = ["link", "rate", "drops"];

#[derive(Default)]
struct Screen<'a> {
    instance: &'a str,
    rates: Rates,
    order: usize,
    /// The first row that is shown, and how many fit.
    top: usize,
    page: usize,
}

pub fn run(instance: &str, meter: Meter, interval: Duration, interrupt: &Interrupt) -> Result<()> {
    let mut terminal = ratatui::try_init()?;
    let result = Screen { instance, ..Screen::default() }.run(&mut terminal, meter, interval, interrupt);
    if ratatui::try_restore().is_err() {
        // The terminal has gone, and the library would panic over saying so.
        std::mem::forget(terminal);
    }
    result
}

impl Screen<'_> {
    fn run(
        mut self,
        terminal: &mut DefaultTerminal,
        mut meter: Meter,
        interval: Duration,
        stop: &Interrupt,
    ) -> Result<()> {
        let mut due = Instant::now() + TICK;
        while !stop.within(Duration::ZERO) {
            if Instant::now() >= due {
                (self.rates, due) = (meter.read()?, Instant::now() + interval);
            }
            terminal.draw(|frame| self.draw(frame))?;
            if event::poll(due.saturating_duration_since(Instant::now()).min(TICK))?
                && let Event::Key(key) = event::read()?
            {
                match key.code {
                    KeyCode::Char('q') | KeyCode::Esc => break,
                    KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => break,
                    KeyCode::Char('s') => (self.order, self.top) = ((self.order + 1) % ORDERS.len(), 0),
                    KeyCode::Down | KeyCode::Char('j') => self.top += 1,
                    KeyCode::Up | KeyCode::Char('k') => self.top = self.top.saturating_sub(1),
                    KeyCode::PageDown | KeyCode::Char(' ') => self.top += self.page,
                    KeyCode::PageUp => self.top = self.top.saturating_sub(self.page),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn draw(&mut self, frame: &mut Frame) {
        use Constraint::{Fill, Length};
        let [title, drops, table, keys] =
            Layout::vertical([Length(1), Length(2), Fill(1), Length(1)]).areas(frame.area());
        let mut queues: Vec<_> = self.rates.queues.iter().collect();
        queues.sort_by_key(|queue| Reverse([0, queue.sent_bits, queue.dropped_packets][self.order]));
        self.page = usize::from(table.height.saturating_sub(1));
        self.top = self.top.min(queues.len().saturating_sub(self.page));

        let total = |part: fn(&Queue) -> u64| scaled(queues.iter().map(|queue| part(queue)).sum());
        let (bits, packets) = (total(|queue| queue.sent_bits), total(|queue| queue.sent_packets));
        let share = maybe(fast_share(&self.rates.paths).map(|share| format!("; {share}")));
        let summary = format!("vtn {}: sending {bits}bit/s, {packets} packets/s{share}", self.instance);
        frame.render_widget(summary.bold(), title);
        let reasons = joined(self.rates.drops.iter().map(|(name, &rate)| format!("{name} {}/s", scaled(rate))), ", ");
        let reasons = if reasons.is_empty() { "no drops".into() } else { format!("dropping: {reasons}").red() };
        frame.render_widget(reasons, drops);

        let link = queues.iter().map(|queue| queue.link.chars().count()).max().unwrap_or(0).max(4) as u16;
        let widths = [link, 0, 6, 6, 6, BAR as u16 + 6, 6, 6, 7].map(|it| if it == 0 { Fill(1) } else { Length(it) });
        let header = ["LINK", "QUEUE", " BIT/S", "  RATE", "  CEIL", "OF GUARANTEE", " PKT/S", "DROP/S", "BACKLOG"];
        let rows =
            queues.iter().skip(self.top).take(self.page).map(|queue| Row::new(fitting(cells(queue), table.width)));
        let header = Row::new(fitting(header, table.width)).reversed();
        frame.render_widget(Table::new(rows, fitting(widths, table.width)).header(header), table);

        let last = queues.len().min(self.top + self.page);
        let (first, all, order) = (last.min(self.top + 1), queues.len(), ORDERS[self.order]);
        frame.render_widget(
            format!("q quit   s sort (by {order})   arrows scroll ({first}-{last} of {all})").dim(),
            keys,
        );
    }
}

fn fitting<T>(columns: [T; 9], width: u16) -> impl Iterator<Item = T> {
    columns.into_iter().zip(SHOWN_FROM).filter_map(move |(column, least)| (width >= least).then_some(column))
}

fn cells(queue: &Queue) -> [Line<'static>; 9] {
    let number = |value| Line::from(scaled(value)).right_aligned();
    let percent = (u128::from(queue.sent_bits) * 100).checked_div(queue.rate.into());
    let filled = percent.map_or(0, |percent| (percent.min(100) as usize * BAR).div_ceil(100));
    let colour = if queue.borrowed_bits == 0 { Color::Green } else { Color::Yellow };
    let share = match percent {
        None => "     -".into(),
        Some(1000..) => " >999%".into(),
        Some(percent) => format!("{percent:5}%"),
    };
    [
        Line::from(Escaped(&queue.link).to_string()),
        Line::from(Escaped(&queue.name).to_string()),
        number(queue.sent_bits),
        number(queue.rate),
        number(queue.ceil),
        Line::from(vec![Span::from("█".repeat(filled)).fg(colour), "·".repeat(BAR - filled).dim(), share.into()]),
        number(queue.sent_packets),
        number(queue.dropped_packets).style(if queue.dropped_packets == 0 { Style::new() } else { Style::new().red() }),
        Line::from(format!("{}B", scaled(queue.backlog.bytes))).right_aligned(),
    ]
}
