cluster: patient
time: month
data:
  wide: {time: month, times: [2, 3, 5, 8], columns: {bdi: [bdi2, bdi3, bdi5, bdi8]}}
mean: {formula: I(bdi > 13) ~ treatment + month}
dropout: {formula: ~ previous(bdi) + treatment}
association: {structure: exchangeable}
