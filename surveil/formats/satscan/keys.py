"""Lists the keys of a SaTScan 10 parameter file, grouped by how surveil treats them."""

DEFAULTS = {
    "CaseFile": "",
    "ControlFile": "",
    "PopulationFile": "",
    "CoordinatesFile": "",
    "CoordinatesType": "1",
    "PrecisionCaseTimes": "1",
    "StartDate": "2000/1/1",
    "EndDate": "2000/12/31",
    "StudyPeriodCheckType": "0",
    "GeographicalCoordinatesCheckType": "0",
    "AnalysisType": "1",
    "ModelType": "0",
    "ScanAreas": "1",
    "TimeAggregationUnits": "0",
    "TimeAggregationLength": "0",
    "UseNeighborsFile": "n",
    "NeighborsFilename": "",
    "MaxSpatialSizeInPopulationAtRisk": "50",
    "UseMaxCirclePopulationFileOption": "n",
    "MaxSpatialSizeInMaxCirclePopulationFile": "50",
    "MaxCirclePopulationFile": "",
    "UseDistanceFromCenterOption": "n",
    "MaxSpatialSizeInDistanceFromCenter": "1",
    "SpatialWindowShapeType": "0",
    "NonCompactnessPenalty": "1",
    "EllipseShapes": "1.5,2,3,4,5",
    "EllipseAngles": "4,6,9,12,15",
    "MinimumTemporalClusterSize": "1",
    "MaxTemporalSizeInterpretation": "0",
    "MaxTemporalSize": "50",
    "IncludeClusters": "0",
    "IncludePurelyTemporal": "n",
    "IncludePurelySpatial": "n",
    "RiskLimitHighClusters": "n",
    "RiskThresholdHighClusters": "1",
    "RiskLimitLowClusters": "n",
    "RiskThresholdLowClusters": "1",
    "MinimumCasesInHighRateClusters": "2",
    "MinimumCasesInLowRateClusters": "0",
    "AdjustForWeeklyTrends": "n",
    "AdjustForEarlierAnalyses": "n",
    "PValueReportType": "0",
    "EarlyTerminationThreshold": "50",
    "MonteCarloReps": "999",
    "ProspectiveFrequencyType": "0",
    "ProspectiveFrequency": "1",
    "ReportHierarchicalClusters": "y",
    "NumberParallelProcesses": "0",
}
"""surveil reads these keys. The values are SaTScan's defaults for a key that is left out."""


UNSUPPORTED = {
    "UseGridFile": "centres from a grid file are",
    "UseLocationsNetworkFile": "distances along a network are",
    "UseMetaLocationsFile": "meta locations are",
    "MultipleCoordinatesType": "several positions for one id are",
    "IsotonicScan": "the isotonic scan is",
    "TimeTrendAdjustmentType": "adjusting for a trend in time is",
    "SpatialAdjustmentType": "adjusting for purely spatial variation is",
    "UseAdjustmentsByRRFile": "adjusting for known relative risks is",
    "UseReportOnlySmallerClusters": "reporting only the smaller clusters is",
    "SimulatedDataMethodType": "reading replicates from a file is",
}
"""These options would change the result, so each must be off (n or 0).

Each value begins the message "... not supported".
"""


EXTRA_ANALYSES = [
    "CriteriaForReportingSecondaryClusters",
    "ReportGiniClusters",
    "IterativeScan",
    "PerformStandardDrilldown",
    "PerformBernoulliDrilldown",
    "CalculateOliveira",
    "PerformPowerEvaluation",
    "CriticalValue",
    "ReportClusterRank",
    "LineListIndividualCache",
    "EmailAlwaysSummary",
    "EmailCutoffSummary",
    "CustomEmail",
]
"""These options are ignored with a notice: the most likely cluster and its p-value stay the same.
"""


OUTPUT_FILES = [
    "ResultsFile",
    "OutputGoogleEarthKML",
    "OutputShapefiles",
    "OutputCartesianGraph",
    "OutputGoogleMaps",
    "OutputTemporalGraphHTML",
    "MostLikelyClusterEachCentroidASCII",
    "MostLikelyClusterEachCentroidDBase",
    "MostLikelyClusterCaseInfoEachCentroidASCII",
    "MostLikelyClusterCaseInfoEachCentroidDBase",
    "CensusAreasReportedClustersASCII",
    "CensusAreasReportedClustersDBase",
    "IncludeRelativeRisksCensusAreasASCII",
    "IncludeRelativeRisksCensusAreasDBase",
    "SaveSimLLRsASCII",
    "SaveSimLLRsDBase",
    "PrintSimulatedDataToFile",
    "LogRunToHistoryFile",
]
"""These options ask for output files, and are ignored with a notice."""


_WITHOUT_EFFECT = [
    "GridFile",
    "MultipleDataSetsPurposeType",
    "LocationsNetworkFilename",
    "MetaLocationsFilename",
    "MultipleLocationsFile",
    "IntervalStartRange",
    "IntervalEndRange",
    "TimeTrendPercentage",
    "TimeStratifiedAdjLength",
    "TimeTrendType",
    "ProspectiveStartDate",
    "ReportGumbel",
    "AdjustmentsByKnownRelativeRisksFilename",
    "NumBootstrapReplications",
    "OliveiraPvalueCutoff",
    "NumberPowerReplications",
    "AlternativeHypothesisFilename",
    "ReportPowerEvaluationSimulationData",
    "LaunchMapViewer",
    "LaunchKMLViewer",
    "CompressKMLtoKMZ",
    "IncludeClusterLocationsKML",
    "SpatialMaxima",
    "ThresholdLocationsSeparateKML",
    "ReportGiniIndexCoefficents",
    "PrintAsciiColumnHeaders",
    "ResultsTitle",
    "MaxSpatialSizeInPopulationAtRisk_Reported",
    "UseMaxCirclePopulationFileOption_Reported",
    "MaxSizeInMaxCirclePopulationFile_Reported",
    "UseDistanceFromCenterOption_Reported",
    "MaxSpatialSizeInDistanceFromCenter_Reported",
    "CutoffClusterLinelistCSV",
    "SuppressWarnings",
    "SimulatedDataInputFilename",
    "SimulatedDataOutputFilename",
    "ExecutionType",
    "Version",
]
"""These keys are accepted and ignored without a notice."""


KNOWN = frozenset([*DEFAULTS, *UNSUPPORTED, *EXTRA_ANALYSES, *OUTPUT_FILES, *_WITHOUT_EFFECT])

KNOWN_PREFIXES = (
    *("DataSet", "IterativeScan", "Drilldown", "PowerE", "CriticalValue", "GiniIndex"),
    *("TemporalGraph", "Email", "CustomEmail"),
)
"""Keys that start with these prefixes are details of the options above, and count as known."""
