//! What the pages of `bench` and `explain` share. A page is one file, with no script and nothing to fetch.

use std::fmt::{self, Display, Write};

const STYLE: &str = "body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff; margin: 24px }
h1 { font-size: 22px; margin: 0 0 4px; overflow-wrap: anywhere }
h2 { font-size: 17px }
p { color: #57606a; margin: 4px 0 12px }";

/// Text that stays text, in an element or in a quoted attribute.
pub fn escaped(text: &str) -> impl Display {
    fmt::from_fn(move |f| {
        text.chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ => f.write_char(c),
        })
    })
}

/// `title` is text, and `body` is HTML.
pub fn page(title: &str, style: &str, body: impl Display) -> String {
    let title = escaped(title);
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{STYLE}
{style}
</style>
<h1>{title}</h1>
{body}
</html>
"#
    )
}
