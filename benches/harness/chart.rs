//! SVG charts: panels side by side under one legend.

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::Fallible;
use crate::page::number;

/// Colours that stay apart for colour-blind readers.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(60, 60, 60),
];
const FONT: &str = "sans-serif";
const WIDTH: u32 = 960;
const HEADER: u32 = 64;
const ROW_NAMES: u32 = 200;

pub struct Chart<'a> {
    pub title: &'a str,
    pub series: &'a [&'a str],
    /// With rows, each has a dot a series on a logarithmic axis, and a point's x is its row. Without, series are lines.
    pub rows: &'a [&'a str],
    pub panels: Vec<Panel>,
}

pub struct Panel {
    title: String,
    series: Vec<Vec<(f64, f64)>>,
}

impl Panel {
    /// Leaves out the points that were not measured.
    pub fn new(title: &str, series: impl IntoIterator<Item = Vec<(f64, f64)>>) -> Panel {
        let drawable = |point: &(f64, f64)| point.0.is_finite() && point.1.is_finite() && point.1 > 0.0;
        let series = series.into_iter().map(|points| points.into_iter().filter(drawable).collect());
        Panel { title: title.to_owned(), series: series.collect() }
    }

    /// A dot for each row in each series.
    pub fn dots<S>(title: &str, rows: &[&str], series: &[S], figure: impl Fn(&str, &S) -> f64) -> Panel {
        let dots = |series| rows.iter().enumerate().map(|(place, row)| (place as f64, figure(row, series))).collect();
        Panel::new(title, series.iter().map(dots))
    }

    fn extent(&self, of: fn(&(f64, f64)) -> f64) -> (f64, f64) {
        let figures = self.series.iter().flatten().map(of);
        (figures.clone().fold(f64::INFINITY, f64::min), figures.fold(0.0, f64::max))
    }
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// The chart as SVG, unless it has no points.
pub fn draw(chart: &Chart) -> Fallible<Option<String>> {
    let panels: Vec<&Panel> =
        chart.panels.iter().filter(|panel| panel.series.iter().any(|it| !it.is_empty())).collect();
    if panels.is_empty() {
        return Ok(None);
    }
    let (names, height) = match chart.rows.len() as u32 {
        0 => (0, 320),
        rows => (ROW_NAMES, 70 + 24 * rows),
    };
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, (WIDTH, HEADER + height)).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw(&Text::new(chart.title, (12, 10), (FONT, 20)))?;
        let mut x = 18;
        for (name, colour) in chart.series.iter().zip(COLOURS) {
            root.draw(&Circle::new((x, 46), 5, colour.filled()))?;
            root.draw(&Text::new(*name, (x + 10, 41), (FONT, 15)))?;
            x += 40 + 7 * name.len() as i32;
        }
        let mut rest = root.split_vertically(HEADER).1;
        for (place, panel) in panels.iter().enumerate() {
            let names_here = if place == 0 { names } else { 0 };
            let area;
            (area, rest) = rest.split_horizontally(names_here + (WIDTH - names) / panels.len() as u32);
            match chart.rows {
                [] => draw_lines(&area, panel)?,
                rows => draw_dots(&area, panel, rows, names_here)?,
            }
        }
        root.present()?;
    }
    Ok(Some(svg))
}

/// Short enough that neighbours on an axis do not touch.
fn label(figure: &f64) -> String {
    if *figure >= 10_000.0 {
        return format!("{}k", label(&(figure / 1000.0)));
    }
    let text = number(*figure);
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

fn draw_dots(area: &Area, panel: &Panel, rows: &[&str], names_width: u32) -> Fallible {
    let (least, most) = panel.extent(|point| point.1);
    let decades = 10f64.powf(least.log10().floor()) / 1.3..10f64.powf(most.log10().ceil()) * 1.3;
    area.margin(0, 0, names_width + 12, 0).draw(&Text::new(panel.title.as_str(), (0, 6), (FONT, 16)))?;
    let mut plot = ChartBuilder::on(area)
        .margin(12)
        .margin_top(28)
        .x_label_area_size(26)
        .y_label_area_size(names_width)
        .build_cartesian_2d(decades.log_scale(), 0.5 - rows.len() as f64..0.5)?;
    let name =
        |y: &f64| rows.get(-y as usize).filter(|_| y.fract() == 0.0).map_or(String::new(), |&row| row.to_owned());
    plot.configure_mesh()
        .max_light_lines(0)
        .label_style((FONT, 14))
        .x_labels(7)
        .x_label_formatter(&label)
        .y_labels(rows.len() + 1)
        .y_label_formatter(&name)
        .draw()?;
    // The first series is drawn last, so that it is never hidden.
    for (points, colour) in panel.series.iter().zip(COLOURS).rev() {
        plot.draw_series(points.iter().map(|&(row, x)| Circle::new((x, -row), 5, colour.mix(0.85).filled())))?;
    }
    Ok(())
}

fn draw_lines(area: &Area, panel: &Panel) -> Fallible {
    let mut plot = ChartBuilder::on(area)
        .caption(&panel.title, (FONT, 16))
        .margin(12)
        .margin_right(30)
        .x_label_area_size(26)
        .y_label_area_size(70)
        .build_cartesian_2d(0.0..panel.extent(|point| point.0).1, 0.0..1.1 * panel.extent(|point| point.1).1)?;
    plot.configure_mesh()
        .max_light_lines(0)
        .label_style((FONT, 14))
        .x_labels(6)
        .x_label_formatter(&label)
        .y_label_formatter(&label)
        .draw()?;
    // The second line is wider, so that it shows where it lies under the first.
    for ((points, colour), width) in panel.series.iter().zip(COLOURS).zip([2, 6, 2, 2, 2]).rev() {
        plot.draw_series(LineSeries::new(points.iter().copied(), colour.stroke_width(width)))?;
    }
    Ok(())
}
