# A name belongs here only while the app uses it, and only if `spamtree_engine` lacks it.

# isort: split
# Types and settings
from .arrays import Bools as Bools
from .arrays import Floats as Floats
from .arrays import Ints as Ints
from .data.outlines import land_rings as land_rings
from .data.outlines import world_outlines as world_outlines
from .data.places import LONLAT as LONLAT
from .jit import ensure_cache as ensure_cache
from .progress import Progress as Progress
from .settings import Settings as Settings
from .settings import expected as expected

# isort: split
# Reading inputs
from .data.joins import Join as Join
from .data.joins import distinct_roles as distinct_roles
from .data.joins import joins_across_roles as joins_across_roles
from .data.notes import split_notes as split_notes
from .data.notes import warning as warning
from .io import check_axes as check_axes
from .io import confined as confined
from .io import read_layers as read_layers
from .io.polygons import read_polygons as read_polygons
from .io.problems import UnsettledError as UnsettledError
from .io.survey import Survey as Survey
from .io.survey import survey as survey
from .io.tiles import is_pattern as is_pattern
from .runs.simulated import SIMULATORS as SIMULATORS
from .runs.simulated import read_truth as read_truth

# isort: split
# The model, before a fit
from .diagnostics.exploration import DIRECTIONS as DIRECTIONS
from .diagnostics.exploration import Exploration as Exploration
from .inference.cost import Cost as Cost
from .inference.cost import check_memory as check_memory
from .inference.cost import estimate as estimate
from .inference.plan import fitted_apart as fitted_apart
from .model.advice import SuggestedLikelihood as SuggestedLikelihood
from .model.advice import Suggestion as Suggestion
from .model.advice import suggest as suggest
from .model.advice import suggest_likelihood as suggest_likelihood
from .model.covariance.fixed import subjects as subjects
from .model.dataset import Dataset as Dataset
from .model.description import mean_terms as mean_terms
from .model.description import observations as observations
from .model.likelihood import LIKELIHOODS as LIKELIHOODS
from .model.transforms import KINDS as KINDS

# isort: split
# Designing a tree
from .diagnostics.correlation import correlations as correlations
from .diagnostics.nodes import Lineage as Lineage
from .model.covariance.table import Table as Table
from .tree.build import build_tree as build_tree
from .tree.tree import Tree as Tree
from .tuning.scores import TreeScore as TreeScore
from .tuning.scores import TreeScorer as TreeScorer
from .tuning.search import search as search

# isort: split
# Runs and their results
from .data.suspect import Suspect as Suspect
from .diagnostics.curves import Kind as Kind
from .errors import PredictionWarning as PredictionWarning
from .io.maps import cell_centres as cell_centres
from .io.maps import map_grid as map_grid
from .io.maps import masked as masked
from .network.design import NetworkDesign as NetworkDesign
from .prediction.probes import distribution as distribution
from .prediction.probes import route as route
from .prediction.probes import series as series
from .prediction.probes import transect as transect
from .prediction.region import Region as Region
from .prediction.statistics import Statistic as Statistic
from .prediction.targets import read_areas as read_areas
from .runs.process.queueing import tickets as tickets
from .runs.process.validation_job import ValidationJob as ValidationJob
from .runs.store.folder import Folder as Folder
from .spacetime.spans import Span as Span
from .validation.result import Validation as Validation

# isort: split
# Writing files
from .atomic import filling as filling
from .io import write_table as write_table
from .io.writing import check_destination as check_destination
from .io.writing import write_bytes as write_bytes
from .io.writing import write_draws as write_draws
from .io.writing import write_maps as write_maps
from .io.writing import write_text as write_text
from .runs.store.files import check_format as check_format
from .runs.store.files import check_vacant as check_vacant
from .runs.store.files import write_json as write_json
