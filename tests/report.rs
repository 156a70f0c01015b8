//! `report.html`, as text and in a browser.

use std::process::Command;

use crate::support::Scratch;

/// Each example, and the headings and figures that its page must have.
const PAGES: [(&str, &[&str]); 7] = [
    (
        "hospitals --std-errors --per-site",
        &["Odds ratios", "Fit per site", "smoker=never"],
    ),
    ("survival", &["Hazard ratios"]),
    (
        "claims --path 12",
        &["Cross-validation", "Path", "Coefficients"],
    ),
    ("graph", &["<h2>Graph", "<title>north</title>"]),
    ("depots", &["<h2>Load", "Limit", "Prices"]),
    ("regions", &["Flows between areas", "area1"]),
    ("factories", &["Prices"]),
];

fn page_of(example: &str) -> String {
    let scratch = Scratch::new();
    scratch
        .run(&format!(
            "quorate example {example} --transport threads --json --out out"
        ))
        .result("converged");
    scratch.read("out/report.html")
}

#[test]
fn every_verb_has_a_page_that_stands_alone() {
    for (example, parts) in PAGES {
        let page = page_of(example);
        for part in parts
            .iter()
            .chain(&["Solved.", "Convergence", "<h2>Workers"])
        {
            assert!(page.contains(part), "{example} lacks {part}");
        }
        for part in ["<script", "src=", "href=", "url(", "NaN"] {
            assert!(!page.contains(part), "{example} has {part}");
        }
    }
}

#[test]
fn names_stay_text_and_a_failure_is_not_called_solved() {
    let scratch = Scratch::new();
    scratch.write(
        "<i>.csv",
        "<b>,=1+1,<u>\n1,5,0\n2,3,1\n3,4,0\n4,1,1\n5,2,1\n2,2,0\n",
    );
    let command = "quorate fit <i>.csv --target <u> --loss logistic --per-site --max-rounds 4 --json --out out";
    let result = scratch.run(command).result("max_rounds");
    let page = scratch.read("out/report.html");
    assert!(page.contains("Not solved.") && !page.contains("Solved."));
    for tag in ["b", "i", "u"] {
        assert!(page.contains(&format!("&lt;{tag}&gt;")) && !page.contains(&format!("<{tag}>")));
    }
    let usage = &result["usage"][0];
    assert!(
        usage["sent"].as_u64() > Some(0) && usage["received"].as_u64() < result["bytes"].as_u64()
    );
}

/// The page is put in a frame as wide as a phone, and a script measures it.
#[test]
#[ignore = "needs Chromium"]
fn pages_fit_a_phone_in_a_browser() {
    let scratch = Scratch::new();
    let frame = |(example, _): (&str, _)| {
        let page = page_of(example)
            .replace('&', "&amp;")
            .replace('"', "&quot;");
        format!("<iframe width=360 height=5000 srcdoc=\"{page}\"></iframe>")
    };
    let measure = "onload = () => document.body.textContent = [...document.querySelectorAll('iframe')].map(frame => {
        const page = frame.contentDocument, boxes = query => [...page.querySelectorAll(query)].map(e => e.getBoundingClientRect());
        const inside = boxes('svg text, .cells span, .track i').every(box => box.left >= 0 && box.right <= 360);
        const legible = boxes('svg text').every(box => box.width == 0 || box.height >= 10);
        return [page.documentElement.scrollWidth, inside, legible, boxes('svg path').some(box => box.width > 100)] + ';';
    }).join('')";
    scratch.write(
        "frames.html",
        format!(
            "<meta charset=utf-8><script>{measure}</script>{}",
            PAGES.map(frame).concat()
        ),
    );
    let browser = Command::new("chromium")
        .args([
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-background-networking",
            "--dump-dom",
        ])
        .arg(format!(
            "--user-data-dir={}",
            scratch.path("profile").display()
        ))
        .arg(scratch.path("frames.html"))
        .output();
    let shown = String::from_utf8(browser.expect("this test needs chromium").stdout).unwrap();
    assert!(
        shown.contains(&"360,true,true,true;".repeat(PAGES.len())),
        "{shown}"
    );
}
