name: gfflow
display_name: gfflow
categories: [Image Processing, IO, Measurement, Segmentation]
contributions:
  commands:
    - id: gfflow.read
      title: Open with gfflow
      python_name: gfflow.viewer.reader:get_reader
    - id: gfflow.run
      title: Run a graph
      python_name: gfflow.viewer.widgets.run:RunWidget
    - id: gfflow.train
      title: Train a classifier
      python_name: gfflow.viewer.widgets.train:TrainWidget
  readers:
    - command: gfflow.read
      # DICOM files often have no suffix, so the reader looks at the first bytes.
      filename_patterns: ["*"]
      accepts_directories: true
  widgets:
    - command: gfflow.run
      display_name: Run a graph
    - command: gfflow.train
      display_name: Train a classifier
