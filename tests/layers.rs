//! Checks the direction of imports: down the table in `docs/architecture.md`, and never in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// The path of a module or an item below `crate`, such as `["daemon", "log"]`.
type ModulePath = Vec<String>;

/// The objects of runcap's protocol refer to each other, so this folder may have a circle.
const FOLDER_WITH_A_CIRCLE: [&str; 3] = ["companions", "cap", "objects"];

/// The source text of every module, except the tests and fuzz targets, which may import anything.
fn read_modules() -> BTreeMap<ModulePath, String> {
    let mut modules = BTreeMap::new();
    let mut folders = vec![(project_file("src"), ModulePath::new())];
    while let Some((folder, module)) = folders.pop() {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
            let mut child = module.clone();
            match name.as_str() {
                "tests" | "fuzzing" => continue,
                "mod" | "lib" => {}
                _ => child.push(name),
            }
            if path.is_dir() {
                folders.push((path, child));
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                modules.insert(child, fs::read_to_string(path).unwrap());
            }
        }
    }
    modules
}

fn project_file(path: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Splits a tree such as `a::{b, c::d}` into its paths.
fn expand(tree: &str) -> Vec<ModulePath> {
    let mut paths = Vec::new();
    let mut path = ModulePath::new();
    // For each open brace, the length of the path before it.
    let mut prefixes = vec![0];
    let spaced = format!("{tree},")
        .replace("::", " ")
        .replace('{', " { ")
        .replace('}', " , } ")
        .replace(',', " , ");
    for word in spaced.split_whitespace() {
        match word {
            "{" => prefixes.push(path.len()),
            "," | "}" => {
                if word == "}" {
                    prefixes.pop();
                }
                let prefix = *prefixes.last().unwrap();
                if word == "," && path.len() > prefix {
                    paths.push(path.clone());
                }
                path.truncate(prefix);
            }
            _ => path.push(word.to_owned()),
        }
    }
    paths
}

/// The items of this crate that a module imports at its top level.
fn imports(module: &ModulePath, modules: &BTreeMap<ModulePath, String>) -> Vec<ModulePath> {
    let text = modules[module]
        .replace("\npub(crate) use ", "\nuse ")
        .replace("\npub(super) use ", "\nuse ")
        .replace("\npub use ", "\nuse ");
    let mut found = Vec::new();
    for statement in text.split("\nuse ").skip(1) {
        for path in expand(statement.split(';').next().unwrap()) {
            let child = [&module[..], &path[..1]].concat();
            if !["crate", "super"].contains(&path[0].as_str()) && !modules.contains_key(&child) {
                continue;
            }
            let mut full = module.clone();
            for word in path {
                match word.as_str() {
                    "crate" => full.clear(),
                    "super" => _ = full.pop(),
                    "self" => {}
                    "as" => break,
                    _ => full.push(word),
                }
            }
            found.push(full);
        }
    }
    found
}

/// For each file or folder, the files and folders beside it that it imports from.
fn sibling_imports() -> BTreeMap<ModulePath, BTreeSet<ModulePath>> {
    let modules = read_modules();
    let mut edges = BTreeMap::<_, BTreeSet<_>>::new();
    for module in modules.keys() {
        for mut target in imports(module, &modules) {
            // A name that a folder passes on counts as an import from the file that defines it.
            let owner = target[..target.len() - 1].to_vec();
            if modules.contains_key(&owner) && !modules.contains_key(&target) {
                let passed_on = imports(&owner, &modules);
                if let Some(origin) = passed_on.iter().find(|path| path.last() == target.last()) {
                    target = origin.clone();
                }
            }
            let depth = module
                .iter()
                .zip(&target)
                .take_while(|(a, b)| a == b)
                .count();
            if let (Some(from), Some(to)) = (module.get(..=depth), target.get(..=depth))
                && modules.contains_key(to)
            {
                edges.entry(from.to_vec()).or_default().insert(to.to_vec());
            }
        }
    }
    edges
}

/// The names in the first column of the table of layers, from the top.
fn documented_layers() -> Vec<String> {
    let page = fs::read_to_string(project_file("docs/architecture.md")).unwrap();
    let (_, table) = page.split_once("| In `src/` |").unwrap();
    let mut layers = Vec::new();
    for row in table.lines().skip(2).take_while(|row| row.starts_with('|')) {
        layers.push(row.split('`').nth(1).unwrap().to_owned());
    }
    layers
}

#[test]
fn the_table_of_layers_lists_every_top_level_module() {
    let mut in_source = Vec::new();
    for module in read_modules().into_keys() {
        if let [name] = &module[..] {
            in_source.push(name.clone());
        }
    }
    let mut documented = documented_layers();
    documented.sort();
    assert_eq!(documented, in_source);
}

#[test]
fn imports_between_layers_point_down_the_table() {
    let layers = documented_layers();
    let row = |module: &ModulePath| layers.iter().position(|name| *name == module[0]).unwrap();
    let edges = sibling_imports();
    assert!(edges[&vec!["daemon".to_owned()]].contains(&vec!["supervisor".to_owned()]));
    for (from, targets) in edges {
        for to in targets {
            assert!(
                from.len() > 1 || row(&from) < row(&to),
                "{from:?} imports {to:?}, which is above it"
            );
        }
    }
}

#[test]
fn no_folder_has_an_import_circle() {
    let edges = sibling_imports();
    for start in edges.keys() {
        if start.len() > 3 && start[..3] == FOLDER_WITH_A_CIRCLE {
            continue;
        }
        let mut reached = BTreeSet::new();
        let mut unvisited = vec![start];
        while let Some(module) = unvisited.pop() {
            for next in edges.get(module).into_iter().flatten() {
                assert_ne!(next, start, "{module:?} closes an import circle");
                if reached.insert(next) {
                    unvisited.push(next);
                }
            }
        }
    }
}
