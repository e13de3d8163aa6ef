use std::fs;
use std::path::Path;

use super::{Config, Source};

#[test]
fn every_config_example_in_the_docs_is_valid() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages = Vec::new();
    for folder in [root.to_owned(), root.join("docs")] {
        pages.extend(
            fs::read_dir(folder)
                .unwrap()
                .map(|file| file.unwrap().path()),
        );
    }
    pages.retain(|path| path.extension().is_some_and(|ending| ending == "md"));
    let mut examples = 0;
    for path in pages {
        let page = fs::read_to_string(&path).unwrap();
        for (start, fence) in page.match_indices("```toml") {
            let example = page[start + fence.len()..].split("```").next().unwrap();
            // The padding makes an error give the line of the page.
            let text = "\n".repeat(page[..start].matches('\n').count()) + example;
            // A group's file has a format of its own.
            let text = text.replace("[[member]]", "[[trust.link]]");
            let source = Source {
                path: path.clone(),
                text,
            };
            // An example may be a fragment, and may name files that are not there.
            let config: Config = source.parse().unwrap_or_else(|error| panic!("{error}"));
            if let Some(Err(error)) = config.nameserver.map(|section| section.validate()) {
                panic!("{}: {error}", path.display());
            }
            examples += 1;
        }
    }
    assert!(examples >= 10, "only {examples} examples were found");
}
