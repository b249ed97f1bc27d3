//! The page's plots, as SVG. No name from the module appears in one.

use std::io;
use std::ops::Range;

use hotphi::internals::LivenessAlgorithm;
use hotphi_vm::tiering::Tier;
use plotters::coord::Shift;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::runs::{Setup, Timed};
use super::tables::figure;
use super::timeline::Kind;
use super::{Report, trade};
use crate::journal::milliseconds;

type Area<'s> = DrawingArea<SVGBackend<'s>, Shift>;
type Chart<'c, 's, X, Y> = ChartContext<'c, SVGBackend<'s>, Cartesian2d<X, Y>>;
type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<io::Error>>;
type Pixel = (i32, i32);
pub type Plot = fn(&Area<'_>, &Report) -> Drawn;

const SIZE: (u32, u32) = (860, 380);
const INK: RGBColor = RGBColor(0x1c, 0x21, 0x28);
const GRID: RGBColor = RGBColor(0xea, 0xee, 0xf2);
/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const INTERP: RGBColor = RGBColor(0x99, 0x99, 0x99);
const QUICK: RGBColor = RGBColor(0xe6, 0x9f, 0x00);
const OPT: RGBColor = RGBColor(0x00, 0x72, 0xb2);
const AUTO: RGBColor = RGBColor(0x00, 0x9e, 0x73);
const PALE: RGBColor = RGBColor(0x56, 0xb4, 0xe9);
/// About how wide a letter is.
const LETTER: i32 = 7;

pub fn svg(plot: Plot, report: &Report) -> Drawn<String> {
    let mut text = String::new();
    {
        let area = SVGBackend::with_string(&mut text, SIZE).into_drawing_area();
        area.fill(&WHITE)?;
        plot(&area, report)?;
        area.present()?;
    }
    Ok(text)
}

fn colour(setup: Setup) -> RGBColor {
    match setup {
        Setup::INTERP => INTERP,
        Setup::QUICK => QUICK,
        Setup::OPT => OPT,
        Setup::AUTO => AUTO,
        _ => PALE,
    }
}

fn font(anchor: HPos) -> TextStyle<'static> {
    ("sans-serif", 16).into_font().color(&INK).pos(Pos::new(anchor, VPos::Center))
}

/// An empty chart. With no title for `y`, its axis is left for the caller to name rows on.
fn chart<'c, 's, X, Y>(
    area: &'c Area<'s>,
    x: (X, &str),
    y: (Y, &str),
) -> Drawn<Chart<'c, 's, X::CoordDescType, Y::CoordDescType>>
where
    X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
{
    let mut builder = ChartBuilder::on(area);
    builder.margin(12).margin_right(30).x_label_area_size(44).y_label_area_size(if y.1.is_empty() { 110 } else { 70 });
    let mut chart = builder.build_cartesian_2d(x.0, y.0)?;
    let (x_range, y_range) = (chart.x_range(), chart.y_range());
    let (x_tick, y_tick) = (|at: &f64| tick(*at, &x_range), |at: &f64| tick(*at, &y_range));
    let mut mesh = chart.configure_mesh();
    if y.1.is_empty() {
        mesh.disable_y_mesh().disable_y_axis();
    }
    mesh.max_light_lines(0)
        .bold_line_style(GRID)
        .axis_style(INTERP)
        .label_style(("sans-serif", 15).into_font().color(&INK));
    mesh.x_desc(x.1).y_desc(y.1).x_label_formatter(&x_tick).y_label_formatter(&y_tick).draw()?;
    Ok(chart)
}

/// An axis that is all above zero and spans a power of ten is taken to be logarithmic, where only 1, 2 and 5 have room.
fn tick(at: f64, axis: &Range<f64>) -> String {
    let is_crowded = axis.start > 0.0 && axis.end > 10.0 * axis.start;
    if is_crowded && !format!("{at:.0e}").starts_with(['1', '2', '5']) {
        return String::new();
    }
    format!("{at:.6}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// The least and the greatest of some numbers, which are at least a nanosecond apart and above zero.
fn extent(numbers: impl Iterator<Item = f64>) -> (f64, f64) {
    let (low, high) = numbers.fold((f64::MAX, 0.0_f64), |(low, high), number| (low.min(number), high.max(number)));
    let low = low.min(high).max(1e-6);
    (low, high.max(low + 1e-6))
}

fn padded((low, high): (f64, f64)) -> Range<f64> {
    low - 0.12 * (high - low)..high + 0.12 * (high - low)
}

/// Names each point at the nearest place that is clear of the points and of the earlier names. A name may be empty.
fn name_points(area: &Area<'_>, points: &[(Pixel, String)]) -> Drawn {
    let mut taken: Vec<_> = points.iter().map(|&((x, y), _)| (x - 5..x + 5, y)).collect();
    for &((x, y), ref name) in points.iter().filter(|point| !point.1.is_empty()) {
        let width = LETTER * name.len() as i32;
        let places = (0..12)
            .flat_map(|step| [-step, step])
            .flat_map(|step| [x + 9, x - 9 - width].map(|left| (left, y + 8 * step)));
        let is_clear = |&(left, top): &Pixel| {
            let is_inside = left > 85 && left + width < SIZE.0 as i32 && (10..SIZE.1 as i32 - 62).contains(&top);
            is_inside
                && taken
                    .iter()
                    .all(|(span, at)| span.end <= left || left + width <= span.start || (at - top).abs() > 13)
        };
        let (left, top) = places.clone().find(is_clear).unwrap_or((x + 9, y));
        let (end, anchor) = if left > x { (left, HPos::Left) } else { (left + width, HPos::Right) };
        if (top - y).abs() > 8 {
            area.draw(&PathElement::new([(x, y), (end, top)], INTERP))?;
        }
        area.draw_text(name, &font(anchor), (end, top))?;
        taken.push((left..left + width, top));
    }
    Ok(())
}

/// Each of `shown` as a point with a whisker, and a line along the frontier.
fn scatter<X, Y>(area: &Area<'_>, chart: &mut Chart<'_, '_, X, Y>, report: &Report, shown: &[(&Timed, String)]) -> Drawn
where
    X: Ranged<ValueType = f64>,
    Y: Ranged<ValueType = f64>,
{
    let point = |timed: &Timed| (timed.compile.median, timed.run.median);
    let is_best = |timed: &Timed| trade::is_on_frontier(timed, &report.timed);
    let mut frontier: Vec<_> = shown.iter().map(|it| it.0).filter(|timed| is_best(timed)).map(point).collect();
    frontier.sort_by(|a, b| a.0.total_cmp(&b.0));
    chart.draw_series([PathElement::new(frontier, INK.mix(0.4))])?;
    // The tiers come first, and are drawn on top.
    for &(timed, _) in shown.iter().rev() {
        let ((x, y), colour) = (point(timed), colour(timed.setup));
        chart.draw_series([PathElement::new([(x, timed.run.least), (x, timed.run.most)], colour.mix(0.5))])?;
        let inside = if is_best(timed) { colour } else { WHITE };
        chart.draw_series([Circle::new((x, y), 6, colour.filled()), Circle::new((x, y), 4, inside.filled())])?;
    }
    let names: Vec<_> = shown.iter().map(|(timed, name)| (chart.backend_coord(&point(timed)), name.clone())).collect();
    name_points(area, &names)
}

pub fn tiers(area: &Area<'_>, report: &Report) -> Drawn {
    let name = |timed: &Timed| match timed.setup.without {
        Some(_) => String::new(),
        None => format!("{}: {} ms", timed.setup, figure(timed.run.median)),
    };
    let shown: Vec<_> = report.timed.iter().map(|timed| (timed, name(timed))).collect();
    let (_, slowest) = extent(report.timed.iter().map(|timed| timed.compile.median));
    let (low, high) = extent(report.timed.iter().flat_map(|timed| [timed.run.least, timed.run.most]));
    let x = (-0.03 * slowest..1.15 * slowest, "compile time, ms");
    // A logarithmic axis has no ticks below its first power of ten.
    let y = (10_f64.powf((low / 1.1).log10().floor())..high * 1.4).log_scale();
    scatter(area, &mut chart(area, x, (y, "run time, ms"))?, report, &shown)
}

pub fn passes(area: &Area<'_>, report: &Report) -> Drawn {
    let optimised = || report.timed.iter().filter(|timed| timed.setup.tier_name == Setup::OPT.tier_name);
    let name = |timed: &Timed| timed.setup.without.map_or("opt".to_owned(), |pass| format!("no {pass}"));
    let shown: Vec<_> = optimised().map(|timed| (timed, name(timed))).collect();
    let x = padded(extent(optimised().map(|timed| timed.compile.median)));
    let y = padded(extent(optimised().flat_map(|timed| [timed.run.least, timed.run.median])));
    scatter(area, &mut chart(area, (x, "compile time, ms"), (y, "run time, ms"))?, report, &shown)
}

pub fn break_evens(area: &Area<'_>, report: &Report) -> Drawn {
    const STEPS: i32 = 80;
    let tiers = [Setup::INTERP, Setup::QUICK, Setup::OPT].map(|setup| trade::find(&report.timed, setup));
    let evens = trade::break_evens(&report.timed).into_iter().filter_map(|even| Some((even.at?, even)));
    let evens: Vec<_> = evens.filter(|((length, _), _)| *length > 1e-6).collect();
    let (low, high) = extent(evens.iter().map(|((length, _), _)| *length).chain([1.0]));
    let (shortest, longest) = (low / 8.0, high * 8.0);
    let auto = (1.0, trade::find(&report.timed, Setup::AUTO).total.median);
    let ends = tiers.iter().flat_map(|timed| [shortest, longest].map(|length| trade::time_for(timed, length)));
    let (low, high) = extent(ends.chain([auto.1]));

    let x = ((shortest..longest).log_scale(), "length of the run, as a multiple of this one");
    let mut chart = chart(area, x, ((low..high).log_scale(), "time to the result, ms"))?;
    let lengths = (0..=STEPS).map(|step| shortest * (longest / shortest).powf(f64::from(step) / f64::from(STEPS)));
    let mut obstacles = Vec::new();
    for timed in tiers {
        let line: Vec<_> = lengths.clone().map(|length| (length, trade::time_for(timed, length))).collect();
        obstacles.extend(line.iter().map(|at| (chart.backend_coord(at), String::new())));
        chart.draw_series([PathElement::new(line, colour(timed.setup).stroke_width(2))])?;
    }
    chart.draw_series(evens.iter().map(|&(at, _)| Circle::new(at, 4, INK.filled())))?;
    chart.draw_series([Circle::new(auto, 5, AUTO.filled())])?;
    let names = evens.iter().map(|(at, even)| (at, format!("{} passes {}", even.tier, even.against)));
    let names = names.chain([(&auto, "auto".to_owned())]).map(|(at, name)| (chart.backend_coord(at), name));
    name_points(area, &names.chain(obstacles).collect::<Vec<_>>())?;
    legend(area, (100, 24), &[("interp", INTERP), ("quick", QUICK), ("opt", OPT)])
}

fn legend(area: &Area<'_>, (mut x, y): Pixel, entries: &[(&str, RGBColor)]) -> Drawn {
    for (name, colour) in entries {
        area.draw(&Rectangle::new([(x, y - 6), (x + 12, y + 6)], colour.filled()))?;
        area.draw_text(name, &font(HPos::Left), (x + 17, y))?;
        x += 36 + LETTER * name.len() as i32;
    }
    Ok(())
}

pub fn timeline(area: &Area<'_>, Report { timeline, .. }: &Report) -> Drawn {
    // The shares of the tiers fill 0 to 1, and three lanes lie below.
    const LANE: f64 = 0.16;
    let mut chart = chart(area, (0.0..timeline.total, "time, ms"), (-3.7 * LANE..1.15, ""))?;
    for slice in &timeline.slices {
        let (all, mut below) = (f64::from(slice.samples.iter().sum::<u32>()), 0.0);
        for (&count, colour) in slice.samples.iter().zip([INTERP, QUICK, OPT]).rev().filter(|(count, _)| **count > 0) {
            let above = below + f64::from(count) / all;
            chart.draw_series([Rectangle::new([(slice.start, below), (slice.end, above)], colour.filled())])?;
            below = above;
        }
    }
    for happening in &timeline.happenings {
        let (lane, colour) = if happening.request.tier == Tier::Quick { (1.0, QUICK) } else { (2.0, OPT) };
        let middle = -LANE * if happening.kind == Kind::OsrEntry { 3.0 } else { lane };
        let (left, top) = chart.backend_coord(&(happening.start, middle + 0.35 * LANE));
        let (right, bottom) = chart.backend_coord(&(happening.end, middle - 0.35 * LANE));
        let colour = if happening.kind == Kind::Refusal { INK } else { colour };
        area.draw(&Rectangle::new([(left, top), (right.max(left + 1), bottom)], colour.filled()))?;
    }
    for (name, y) in
        [("running", 0.5), ("quick compiles", -LANE), ("opt compiles", -2.0 * LANE), ("OSR entries", -3.0 * LANE)]
    {
        let (x, y) = chart.backend_coord(&(0.0, y));
        area.draw_text(name, &font(HPos::Right), (x - 8, y))?;
    }
    legend(area, (122, 20), &[("interpreter, runtime and host", INTERP), ("quick code", QUICK), ("opt code", OPT)])
}

/// A bar for each row, of parts laid end to end.
fn bars<const N: usize>(
    area: &Area<'_>,
    title: &str,
    parts: [(&str, RGBColor); N],
    rows: &[(&str, [f64; N])],
) -> Drawn {
    let (_, longest) = extent(rows.iter().map(|(_, lengths)| lengths.iter().sum()));
    let mut chart = chart(area, (0.0..1.1 * longest, title), (0.4 - rows.len() as f64..1.2, ""))?;
    for (nth, (name, lengths)) in rows.iter().enumerate() {
        let (y, mut left) = (-(nth as f64), 0.0);
        for (length, (_, colour)) in lengths.iter().zip(parts) {
            chart.draw_series([Rectangle::new([(left, y - 0.36), (left + length, y + 0.36)], colour.filled())])?;
            left += length;
        }
        let ((start, y), (end, _)) = (chart.backend_coord(&(0.0, y)), chart.backend_coord(&(left, y)));
        area.draw_text(name, &font(HPos::Right), (start - 8, y))?;
        area.draw_text(&figure(left), &font(HPos::Left), (end + 6, y))?;
    }
    legend(area, (122, 14), &parts)
}

pub fn stages(area: &Area<'_>, report: &Report) -> Drawn {
    let rows: Vec<_> = report.compiler.stages.iter().map(|&(name, [_, opt])| (name, [opt])).collect();
    bars(area, "compile time, ms", [("opt", OPT)], &rows)
}

pub fn liveness(area: &Area<'_>, report: &Report) -> Drawn {
    let costs = LivenessAlgorithm::ALL.iter().zip(&report.compiler.liveness.costs);
    let rows: Vec<_> = costs.map(|(it, cost)| (it.name, [cost.precompute, cost.queries].map(milliseconds))).collect();
    bars(area, "time, ms", [("precomputation", OPT), ("queries", PALE)], &rows)
}
