//! The equations of motion: as text, and as a graph split into ẋ = f(x) + g(x)u.

use super::expr::{self, Graph, Id, Scope};
use super::variables::{Input, State, index_of};
use super::yaml::{Number, Table, Text};
use crate::error::{Error, Result, Within, require};

/// The most operations in a file's expressions, before they are differentiated.
const MAX_OPERATIONS: usize = 20_000;

/// The text of the equations. It is kept so that a plant can be built with other parameters.
#[derive(Debug, Clone)]
pub struct Equations {
    states: Vec<State>,
    inputs: Vec<String>,
    parameters: Vec<(String, f64)>,
    definitions: Table<Text>,
    /// ẋ, for each state.
    rates: Vec<Option<String>>,
}

/// A graph whose variables are the states and then the inputs, with the names that point into it.
pub struct Symbols {
    pub graph: Graph,
    scope: Scope,
    operations: usize,
    pub states: Vec<State>,
    pub inputs: Vec<String>,
}

/// `columns[0]` is f, and `columns[1 + i]` is the column of g for input i.
pub struct AffineField {
    pub columns: Vec<Vec<Id>>,
}

impl Equations {
    pub fn new(
        states: &[State],
        inputs: &[Input],
        parameters: Table<Number>,
        definitions: Table<Text>,
        rates: Table<Text>,
    ) -> Result<Self> {
        let equations = Self {
            states: states.to_vec(),
            inputs: inputs.iter().map(|input| input.name.clone()).collect(),
            parameters: parameters.0.into_iter().map(|(name, value)| (name, value.0)).collect(),
            definitions,
            rates: vec![None; states.len()],
        };
        equations.with_rates(rates).within("dynamics")
    }

    pub fn parameters(&self) -> &[(String, f64)] {
        &self.parameters
    }

    pub fn with_rates(mut self, rates: Table<Text>) -> Result<Self> {
        for (name, text) in rates.0 {
            self.rates[index_of(&self.states, &name)?] = Some(text.0);
        }
        Ok(self)
    }

    pub fn with_parameters(&self, changes: &[(String, f64)]) -> Result<Self> {
        let mut changed = self.clone();
        for (name, value) in changes {
            require!(value.is_finite(), "`{name}` must be finite, not {value}");
            let Some(parameter) = changed.parameters.iter_mut().find(|p| p.0 == *name) else {
                let names: Vec<_> = self.parameters.iter().map(|p| p.0.as_str()).collect();
                let names = names.join(", ");
                return Err(Error::input(format!(
                    "`{name}` is not in `parameters` (it has: {names})"
                )));
            };
            parameter.1 = *value;
        }
        Ok(changed)
    }

    pub fn symbols(&self) -> Result<Symbols> {
        let (states, inputs) = (self.states.clone(), self.inputs.clone());
        let mut symbols =
            Symbols { graph: Graph::default(), scope: Scope::new(), operations: 0, states, inputs };
        let states = self.states.iter().map(|state| ("states", &state.name));
        let inputs = self.inputs.iter().map(|name| ("inputs", name));
        for (index, (section, name)) in states.chain(inputs).enumerate() {
            let id = symbols.graph.variable(index);
            symbols.define(name, id).within(section)?;
        }
        for (name, value) in &self.parameters {
            let id = symbols.graph.constant(*value);
            symbols.define(name, id).within("parameters")?;
        }
        for (name, text) in &self.definitions.0 {
            let id = symbols.parse(&text.0).within(format!("definitions.{name}"))?;
            symbols.define(name, id).within("definitions")?;
        }
        Ok(symbols)
    }
}

impl Symbols {
    fn define(&mut self, name: &str, id: Id) -> Result<()> {
        require!(
            name.len() <= 64
                && name.starts_with(|c: char| c.is_alphabetic() || c == '_')
                && name.chars().all(|c| c.is_alphanumeric() || c == '_'),
            "`{name}` is not a name: use up to 64 letters, digits and `_`, starting with a letter"
        );
        require!(!expr::is_reserved(name), "`{name}` is a built-in name; choose another");
        require!(self.scope.insert(name.into(), id).is_none(), "the name `{name}` is used twice");
        Ok(())
    }

    pub fn parse(&mut self, text: &str) -> Result<Id> {
        let before = self.graph.size();
        let id = expr::parse(&mut self.graph, &self.scope, text)?;
        self.operations += self.graph.size() - before;
        require!(
            self.operations <= MAX_OPERATIONS,
            "the file is over the limit of {MAX_OPERATIONS} operations"
        );
        Ok(id)
    }

    /// Parses an expression that must not depend on the inputs.
    pub fn parse_of_state(&mut self, text: &str) -> Result<Id> {
        let id = self.parse(text)?;
        match self.graph.last_variable(id).and_then(|index| index.checked_sub(self.states.len())) {
            Some(input) => {
                Err(Error::input(format!("may not depend on the input `{}`", self.inputs[input])))
            }
            None => Ok(id),
        }
    }

    /// Parses an expression that must be affine in the inputs.
    pub fn parse_affine(&mut self, text: &str) -> Result<Id> {
        let id = self.parse(text)?;
        match self.graph.nonaffine_variable(id, self.states.len()) {
            Some(index) => {
                let input = &self.inputs[index - self.states.len()];
                Err(Error::input(format!("`{text}` is not affine in the input `{input}`")))
            }
            None => Ok(id),
        }
    }

    /// Splits expressions that are affine in the inputs.
    pub fn split(&mut self, roots: &[Id]) -> AffineField {
        let n = self.states.len();
        let mut columns = vec![self.graph.zero_from(roots, n)];
        for input in 0..self.inputs.len() {
            let slopes = self.graph.derivatives(roots, n + input);
            columns.push(self.graph.zero_from(&slopes, n));
        }
        AffineField { columns }
    }

    /// An error starts with the name of its state.
    pub fn dynamics(&mut self, equations: &Equations) -> Result<AffineField> {
        let mut rates = Vec::new();
        for (state, text) in equations.states.iter().zip(&equations.rates) {
            let text = text
                .as_ref()
                .ok_or_else(|| Error::input("is missing; each state needs its derivative"));
            rates.push(text.and_then(|text| self.parse_affine(text)).within(&state.name)?);
        }
        Ok(self.split(&rates))
    }
}
